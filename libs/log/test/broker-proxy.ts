import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { testBrokers } from '@hookstream/testkit';

export const API = {
  produce: 0,
  fetch: 1,
  metadata: 3,
  commit: 8,
  findCoordinator: 10,
  join: 11,
  heartbeat: 12,
  versions: 18,
};

/**
 * Stands between a client and the shared broker, which must be a cluster of one. The broker's answers name the proxy's
 * port in place of its own. `onRequest` and `onAnswer` may delay a frame, or return other bytes for it.
 */
export async function startProxy({ onTestFinished }) {
  const [host, port] = testBrokers()[0].split(':');
  const sockets = new Set();
  const server = createServer((client) => {
    const broker = connect(Number(port), host);
    const asked = new Map();
    sockets.add(client);
    for (const socket of [client, broker]) socket.setNoDelay().on('error', () => {});
    client.on('close', () => sockets.delete(client) && broker.destroy());
    broker.on('close', () => client.destroy());
    relay(client, broker, (frame) => {
      asked.set(frame.readInt32BE(4), frame.readInt16BE(0));
      return proxy.onRequest(frame.readInt16BE(0), frame);
    });
    relay(broker, client, (frame) => {
      const api = asked.get(frame.readInt32BE(0));
      if (api === API.metadata || api === API.findCoordinator) {
        const at = frame.indexOf(Buffer.concat([Buffer.from(host), int32(Number(port))]));
        if (at >= 0) frame.writeInt32BE(proxy.advertisedPort, at + host.length);
      }
      return proxy.onAnswer(api, frame);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy = {
    brokers: [`127.0.0.1:${server.address().port}`],
    advertisedPort: server.address().port,
    sockets,
    onRequest: () => {},
    onAnswer: () => {},
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
  onTestFinished(() => {
    server.close();
    proxy.cut();
  });
  return proxy;
}

export function int32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

/** Holds up whoever awaits `passed` until `open` is called. */
export function gate() {
  let open;
  const passed = new Promise((resolve) => (open = resolve));
  return { passed, open };
}

function relay(from, to, inspect) {
  let [pending, queue] = [Buffer.alloc(0), Promise.resolve()];
  from.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readInt32BE(0)) {
      const frame = pending.subarray(4, 4 + pending.readInt32BE(0));
      pending = pending.subarray(4 + frame.length);
      queue = queue.then(async () => {
        const result = await inspect(frame);
        const bytes = Buffer.isBuffer(result) ? result : frame;
        to.write(Buffer.concat([int32(bytes.length), bytes]));
      });
    }
  });
}
