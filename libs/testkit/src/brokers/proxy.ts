import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { testBrokers } from './shared-broker.js';

/** The numbers of Kafka's requests. */
export const API = {
  produce: 0,
  fetch: 1,
  listOffsets: 2,
  metadata: 3,
  commit: 8,
  fetchCommits: 9,
  findCoordinator: 10,
  join: 11,
  heartbeat: 12,
  leave: 13,
  sync: 14,
  saslHandshake: 17,
  versions: 18,
  createTopics: 19,
  epochEnd: 23,
  describeConfigs: 32,
  saslAuthenticate: 36,
  createPartitions: 37,
} as const;

/** One request and its answer, as a `Rule` changes them. */
export interface Interception {
  /** Goes to the broker in place of the request. */
  request?: Buffer;
  answer?: (frame: Buffer) => Buffer;
}

/** Sees each request, without its length. One that throws has the proxy hang up. */
export type Rule = (request: Buffer) => Interception | undefined;

/** May delay a frame by returning a promise, and may give other bytes for it. */
type Hook = (api: number, frame: Buffer) => unknown;

export interface TestContext {
  onTestFinished(handler: () => void | Promise<void>): void;
}

/**
 * Stands between clients and a cluster of one, by default the shared. The broker's answers name the proxy's
 * port in place of its own. The hooks are for a single test, and see the frames as the client does.
 */
export class BrokerProxy {
  brokers: string[] = [];
  advertisedPort = 0;
  readonly sockets = new Set<Socket>();
  /** For each connection, in each direction. */
  bytesPerSecond = Infinity;
  onRequest: Hook = () => undefined;
  onAnswer: Hook = () => undefined;
  private readonly server = createServer((client) => this.accept(client));
  private readonly host: string;
  private readonly port: number;

  constructor(
    private readonly rule: Rule = () => undefined,
    brokers = testBrokers(),
  ) {
    const [host, port] = brokers?.[0]?.split(':') ?? [];
    if (host === undefined) throw new Error('There is no shared broker');
    [this.host, this.port] = [host, Number(port)];
  }

  async listen(test: TestContext): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    const address = this.server.address();
    this.advertisedPort = typeof address === 'object' && address ? address.port : 0;
    this.brokers = [`127.0.0.1:${this.advertisedPort}`];
    test.onTestFinished(() => {
      this.server.close();
      this.cut();
    });
    return this;
  }

  cut(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private accept(client: Socket): void {
    const broker = connect(this.port, this.host);
    const asked = new Map<number, Interception & { api: number }>();
    this.sockets.add(client);
    for (const socket of [client, broker]) socket.setNoDelay().on('error', () => undefined);
    client.on('close', () => this.sockets.delete(client) && broker.destroy());
    broker.on('close', () => client.destroy());
    this.relay(client, broker, async (sent) => {
      const api = sent.readInt16BE(0);
      const frame = await through(this.onRequest, api, sent);
      const interception = this.rule(frame);
      asked.set(frame.readInt32BE(4), { api, ...interception });
      return interception?.request ?? frame;
    });
    this.relay(broker, client, (frame) => {
      const { api = -1, answer } = asked.get(frame.readInt32BE(0)) ?? {};
      asked.delete(frame.readInt32BE(0));
      if (api === API.metadata || api === API.findCoordinator) {
        const at = frame.indexOf(Buffer.concat([Buffer.from(this.host), int32(this.port)]));
        if (at >= 0) frame.writeInt32BE(this.advertisedPort, at + this.host.length);
      }
      return through(this.onAnswer, api, answer?.(frame) ?? frame);
    });
  }

  private relay(from: Socket, to: Socket, inspect: (frame: Buffer) => Promise<Buffer>): void {
    let pending = Buffer.alloc(0);
    let queue: Promise<unknown> = Promise.resolve();
    from.on('data', (chunk) => {
      pending = Buffer.concat([pending, chunk]);
      while (pending.length >= 4 && pending.length >= 4 + pending.readInt32BE(0)) {
        const frame = pending.subarray(4, 4 + pending.readInt32BE(0));
        pending = pending.subarray(4 + frame.length);
        queue = queue
          .then(() => inspect(frame))
          .then(
            (bytes) => this.write(to, Buffer.concat([int32(bytes.length), bytes])),
            () => from.destroy(),
          );
      }
    });
  }

  private async write(to: Socket, bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length && !to.destroyed;) {
      const part = bytes.subarray(at, at + this.bytesPerSecond / 20);
      if (this.bytesPerSecond < Infinity && part.length > 1000) await delay((1000 * part.length) / this.bytesPerSecond);
      to.write(part);
      at += part.length;
    }
  }
}

export function startProxy(test: TestContext, rule?: Rule): Promise<BrokerProxy> {
  return new BrokerProxy(rule).listen(test);
}

export function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

/** Holds up whoever awaits `passed` until `open` is called. */
export function gate(): { passed: Promise<void>; open: () => void } {
  let open = (): void => undefined;
  const passed = new Promise<void>((resolve) => (open = resolve));
  return { passed, open };
}

async function through(hook: Hook, api: number, frame: Buffer): Promise<Buffer> {
  const result = await hook(api, frame);
  return Buffer.isBuffer(result) ? result : frame;
}
