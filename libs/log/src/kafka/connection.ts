import type { Socket } from 'node:net';
import { messageOf } from '@hookstream/model';
import type { ApiVersions } from 'kafkajs';
import KafkajsConnection from 'kafkajs/src/network/connection.js';
import {
  CONNECT_TIMEOUT_MS,
  kafkajsOptions,
  nameOf,
  type Address,
  type ConnectionOptions,
} from './connection-options.js';
import type { Call } from './wire/exchange.js';
import { apiVersions } from './wire/requests.js';

/** One socket to one broker. Everything on it has a deadline, and once closed it is never used again. */
export class Connection {
  readonly ready: Promise<ApiVersions>;
  inFlight = 0;
  usedAt = performance.now();
  private readonly inner: KafkajsConnection;
  private readonly waiting = new Set<(error: Error) => void>();
  private socket: Socket | undefined;
  private closedBy: Error | undefined;

  constructor(
    options: ConnectionOptions,
    private readonly address: Address,
    private readonly onClosed: () => void,
  ) {
    this.inner = new KafkajsConnection(kafkajsOptions(options, address, (socket) => this.watch(socket)));
    this.mend();
    this.ready = this.within(CONNECT_TIMEOUT_MS, this.open());
    this.ready.catch((error: Error) => this.close(error));
  }

  async send<Answer>(call: Call<Answer>, timeoutMs: number): Promise<Answer> {
    this.inFlight++;
    try {
      const versions = await this.ready;
      if (this.closedBy) throw this.closedBy;
      return await this.within(timeoutMs, this.inner.send(typeof call === 'function' ? call(versions) : call));
    } finally {
      this.inFlight--;
      this.usedAt = performance.now();
    }
  }

  close(reason: Error): void {
    if (this.closedBy) return;
    this.closedBy = reason;
    this.onClosed();
    for (const reject of this.waiting) reject(reason);
    this.inner.rejectRequests(reason);
    void this.inner.disconnect();
    // As an error, because nothing else clears the timer that kafkajs sets while it connects.
    this.socket?.destroy(reason);
  }

  private async open(): Promise<ApiVersions> {
    await this.inner.connect();
    const answer = await this.inner.send(apiVersions({}));
    const versions = Object.fromEntries(answer.apiVersions.map(({ apiKey, ...range }) => [apiKey, range]));
    this.inner.setVersions(versions);
    this.inner.setSupportAuthenticationProtocol(true);
    await this.inner.authenticate();
    return versions;
  }

  /** A broker answers in order, so after one late answer the socket is of no more use. */
  private within<T>(timeoutMs: number, work: Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout;
    let abort: (error: Error) => void;
    return new Promise<T>((resolve, reject) => {
      timer = setTimeout(() => this.fail(`no answer within ${timeoutMs} ms`), timeoutMs);
      this.waiting.add((abort = reject));
      work.then(resolve, reject);
    }).finally(() => {
      clearTimeout(timer);
      this.waiting.delete(abort);
    });
  }

  private watch(socket: Socket): void {
    this.socket = socket;
    // A name with several addresses fails with an AggregateError, whose own message is empty.
    socket.on('error', (error: NodeJS.ErrnoException) => this.fail(error.message || String(error.code)));
    socket.on('end', () => this.fail('it closed the connection'));
  }

  private fail(cause: string): void {
    this.close(new Error(`broker ${nameOf(this.address)}: ${cause}`));
  }

  private mend(): void {
    // With nothing pending, kafkajs re-arms this timer with a negative delay for ever: 900 wake-ups a second.
    const queue = this.inner.requestQueue;
    const schedule = queue.scheduleCheckPendingRequests.bind(queue);
    queue.scheduleCheckPendingRequests = () => void (queue.pending.length > 0 && schedule());

    // Bytes that are not Kafka's make it throw inside the socket's listener, which would end the process.
    const processData = this.inner.processData.bind(this.inner);
    this.inner.processData = (chunk) => {
      try {
        processData(chunk);
      } catch (error) {
        this.fail(`its answer is not Kafka's protocol (${messageOf(error)})`);
      }
    };
  }
}
