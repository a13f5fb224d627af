// Keeps what a URL may hold in secret (userinfo, query, fragment) out of every message.

/** Gives undefined unless the text is a URL with a host, one of these protocols, and userinfo that can be decoded. */
export function parseUrl(given: unknown, protocols: string[]): URL | undefined {
  if (typeof given !== 'string' && !(given instanceof URL)) return undefined;
  try {
    const url = new URL(given);
    userinfoOf(url);
    // In `user:12/34@host` the password has a bare slash, and would be shown as a port and a path.
    const isMisread = url.port !== '' && url.username === '' && /^[^@]*[^/=]@/.test(url.pathname + url.hash);
    return protocols.includes(url.protocol) && url.hostname !== '' && !isMisread ? url : undefined;
  } catch {
    return undefined;
  }
}

export function userinfoOf(url: URL): { username: string; password: string } {
  return { username: decodeURIComponent(url.username), password: decodeURIComponent(url.password) };
}

export function describeUrl({ protocol, host, pathname }: URL): string {
  // A bare slash in a password ends the host early, and leaves the rest of the password before an `@` in the path.
  return `${protocol}//${(host + pathname).replace(/^.*[^/=]@/, '…@')}`;
}

/** For text that repeats what a user typed, where a URL may be too malformed to take apart. */
export function withoutUrls(text: string): string {
  return text.replace(/\b([a-z][a-z\d+.-]*:\/\/).*?(?=['"]?$)/gim, '$1…');
}
