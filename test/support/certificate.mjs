import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

/** Makes a certificate. Gives the environment for `tls()` in a release, and the options with which a client trusts it. */
export function certificateIn(folder) {
  const file = path.join(folder, 'tls.pem');
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
  execFileSync('openssl', ['req', '-x509', ...key, ...subject, '-keyout', file, '-out', `${file}.crt`], {
    stdio: 'pipe',
  });
  const ca = fs.readFileSync(`${file}.crt`);
  fs.appendFileSync(file, ca);
  return { env: { TLS_PEM: file }, trust: { ca } };
}
