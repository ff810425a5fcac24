import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import type { AttemptRequest } from '@hookstream/model';
import { type ReceiverOptions, startReceiver } from '@hookstream/testkit';
import { onTestFinished } from 'vitest';
import { AddressGuard, createSender, type SenderOptions } from '../src/index.js';

export const secretOf = (letter: string) => `whsec_${Buffer.alloc(32, letter).toString('base64')}`;
export const SECRET = secretOf('a');

export const only = (...allowNetworks: string[]) => new AddressGuard({ allowNetworks, allowLoopback: false });

/** A sender that is closed with the test. Unless given a DNS server, it has only a closed loopback port to ask. */
export function sender(options: Partial<SenderOptions> = {}) {
  const { send, close } = createSender({
    guard: new AddressGuard({ allowNetworks: [], allowLoopback: true }),
    userAgent: 'Hookstream/test',
    ...options,
    dns: { servers: ['127.0.0.1:1'], hostsFile: '/dev/null', resolvConf: '/dev/null', ...options.dns },
  });
  onTestFinished(close);
  const post = (url: string, fields: Partial<AttemptRequest> = {}) =>
    send({
      url,
      method: 'POST',
      headers: undefined,
      contentType: 'application/json',
      body: Buffer.from('{"n":1}'),
      webhookId: '42_abc',
      messageId: '42',
      eventType: 'order.created',
      attempt: 1,
      timeoutMs: 30_000,
      secrets: [SECRET],
      ...fields,
    });
  return Object.assign(post, { close });
}

export async function receiver(options?: ReceiverOptions) {
  const started = await startReceiver(options);
  onTestFinished(() => started.close());
  return started;
}

/** A server for replies that no HTTP library would write. */
export async function rawServer(serve: (socket: Socket) => void) {
  const sockets: Socket[] = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => undefined));
    serve(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    sockets.forEach((socket) => socket.destroy());
    server.close();
  });
  const { port } = server.address() as { port: number };
  return { port, url: `http://127.0.0.1:${port}`, sockets };
}

export const times = <T>(count: number, task: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => task(index)));
