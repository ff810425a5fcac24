import type { ReceivedRequest } from '@hookstream/testkit';
import { Webhook } from 'standardwebhooks';

/** Throws unless the reference verifier of Standard Webhooks accepts the request. It reads the body as UTF-8. */
export function verify({ headers, body }: ReceivedRequest, secret: string): void {
  const texts = Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)]));
  new Webhook(secret).verify(body, texts, { jsonParse: false });
}
