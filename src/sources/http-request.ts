// One GET of a small document, through redirects. No error from here repeats a URL, a header or a body.
import { once } from 'node:events';
import http, { type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { parseUrl } from './credentials.js';
import { MAX_BYTES } from './version-text.js';

export const HTTP_PROTOCOLS = ['http:', 'https:'];
const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_REDIRECTS = 5;

type Headers = Record<string, string>;

export interface Page {
  /** Where the redirects ended. */
  href: string;
  status: number;
  headers: IncomingHttpHeaders;
  /** Read only with status 200. */
  body: Buffer;
}

export async function getPage(start: URL, headersFor: (url: URL) => Headers, signal: AbortSignal): Promise<Page> {
  let url = start;
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const page = await getOnce(url, headersFor(url), signal).catch((error: NodeJS.ErrnoException) => {
      if (signal.aborted) throw new Error('it did not answer in time');
      throw error.code ? new Error(`the request failed (${error.code})`) : error;
    });
    if (!REDIRECTS.includes(page.status)) return page;
    const { location = '' } = page.headers;
    const next = location && URL.canParse(location, url.href) && parseUrl(new URL(location, url), HTTP_PROTOCOLS);
    if (!next) throw new Error(`it answered ${page.status} with no HTTP address to go to`);
    if (url.protocol === 'https:' && next.protocol === 'http:') throw new Error('it redirects from HTTPS to HTTP');
    url = next;
  }
  throw new Error(`it redirects more than ${MAX_REDIRECTS} times`);
}

async function getOnce(url: URL, headers: Headers, signal: AbortSignal): Promise<Page> {
  const response = await send(url, headers, signal);
  const status = response.statusCode ?? 0;
  const chunks: Buffer[] = [];
  let size = 0;
  // A 304 is read to its end too, which keeps the connection for the next poll.
  if (status !== 200 && status !== 304) response.destroy();
  else {
    for await (const chunk of response as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > MAX_BYTES) throw new Error('its answer is over 4 KiB, and should hold only a version');
      chunks.push(chunk);
    }
    // An answer with no stated length also ends when it is broken off.
    signal.throwIfAborted();
  }
  return { href: url.href, status, headers: response.headers, body: Buffer.concat(chunks) };
}

async function send(url: URL, headers: Headers, signal: AbortSignal): Promise<IncomingMessage> {
  const transport = url.protocol === 'https:' ? (require('node:https') as typeof import('node:https')) : http;
  const request = transport.get(url, { headers, signal }).on('error', () => {});
  try {
    return (await once(request, 'response'))[0];
  } catch (error) {
    // The server closed a kept connection just as it was used. That one is gone now, so this cannot loop.
    const wasStale = request.reusedSocket && (error as NodeJS.ErrnoException).code === 'ECONNRESET';
    if (wasStale) return send(url, headers, signal);
    throw error;
  }
}
