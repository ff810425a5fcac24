import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { isRecord, messageOf, SECOND_MS, systemClock } from '@hookstream/model';
import type { ApiVersions } from 'kafkajs';
import KafkajsConnection from 'kafkajs/src/network/connection.js';
import {
  CONNECT_TIMEOUT_MS,
  kafkajsOptions,
  nameOf,
  type Address,
  type ConnectionOptions,
} from './connection-options.js';
import { saslOptions } from './login.js';
import { loginError, HandshakeError, tlsError } from './handshake-error.js';
import type { Quota } from './quota.js';
import type { Call } from '../wire/exchange.js';
import { apiVersions } from '../wire/requests.js';

/** Above the time that a token source allows itself, so that its own error is the one told. */
const TOKEN_TIMEOUT_MS = 15 * SECOND_MS;
/** How a TLS alert starts. As the length of one of Kafka's answers, it would be 336 MiB. */
const TLS_ALERT = Buffer.of(0x15, 0x03);

/** A broker hangs up on a request that it reads after the session's end, and does not carry it out. */
export class SessionEnded extends Error {}

/** One socket to one broker. Every wait on it has a deadline, and once closed it is never used again. */
export class Connection {
  readonly ready: Promise<ApiVersions>;
  inFlight = 0;
  usedAt = performance.now();
  /** The broker has accepted the socket, whatever came of the login. */
  wasReached = false;
  /** The last time that bytes came, or the end of a wait that the broker has imposed. */
  private silentSince = -Infinity;
  private readonly inner: KafkajsConnection;
  private readonly waiting = new Set<(error: Error) => void>();
  private socket: Socket | undefined;
  private closedBy: Error | undefined;
  private readonly secureContext: SecureContext | undefined;
  private retireAt = Infinity;
  private sessionEndsAt = Infinity;
  /** What a broker that hangs up now may mean by it. It gives no reason. */
  private hangUpHint = '';

  constructor(
    private readonly options: ConnectionOptions,
    private readonly address: Address,
    private readonly quota: Quota,
    private readonly onClosed: () => void,
  ) {
    this.secureContext = options.tls?.();
    this.inner = new KafkajsConnection(
      kafkajsOptions(options, address, this.secureContext, (socket) => this.watch(socket)),
    );
    this.mend();
    const open = (sasl: object | null) => this.within(CONNECT_TIMEOUT_MS, this.open(sasl));
    this.ready = options.login ? this.within(TOKEN_TIMEOUT_MS, saslOptions(options.login)).then(open) : open(null);
    this.ready.catch((error: Error) => this.close(error));
  }

  /** Its login is half spent, or its certificates have been renewed. What is in flight on it still gets its answer. */
  get isRetired(): boolean {
    return performance.now() > this.retireAt || this.options.tls?.() !== this.secureContext;
  }

  async send<Answer>(call: Call<Answer>, timeoutMs: number): Promise<Answer> {
    this.inFlight++;
    try {
      const versions = await this.ready;
      if (this.closedBy) throw this.closedBy;
      const exchange = typeof call === 'function' ? call(versions) : call;
      const answer = await this.within(timeoutMs, this.inner.send(exchange));
      const waitMs = isRecord(answer) ? Number(answer.clientSideThrottleTime) : 0;
      if (waitMs > 0) {
        // kafkajs holds the next request back for that long.
        this.silentSince = performance.now() + waitMs;
        this.quota.note(nameOf(this.address), exchange.request.apiName, waitMs);
      }
      this.hangUpHint = '';
      return answer;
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

  private async open(sasl: object | null): Promise<ApiVersions> {
    if (this.closedBy) throw this.closedBy;
    this.inner.sasl = sasl;
    await this.inner.connect();
    this.hangUpHint = '';
    const answer = await this.inner.send(apiVersions({}));
    const versions = Object.fromEntries(answer.apiVersions.map(({ apiKey, ...range }) => [apiKey, range]));
    this.inner.setVersions(versions);
    this.inner.setSupportAuthenticationProtocol(true);
    if (this.options.login) await this.logIn(this.options.login.mechanism);
    else this.hangUpHint = '; if the listener wants a login, set KAFKA_SASL_MECHANISM';
    return versions;
  }

  private async logIn(mechanism: string): Promise<void> {
    const startedAt = performance.now();
    await this.inner.authenticate().catch((error: unknown) => {
      throw loginError(nameOf(this.address), mechanism, error);
    });
    const lifetimeMs = this.inner.sessionLifetime.toNumber();
    if (lifetimeMs <= 0) return;
    this.sessionEndsAt = startedAt + lifetimeMs;
    // Early, since a request may wait long behind another.
    this.retireAt = startedAt + lifetimeMs / 2;
  }

  /**
   * The deadline is on silence, so a large answer may take as long as a slow link needs. A broker answers in order, so
   * after one late answer the socket is of no more use.
   */
  private within<T>(timeoutMs: number, work: Promise<T>): Promise<T> {
    let cancelDeadline: () => void;
    let abort: (error: Error) => void;
    return new Promise<T>((resolve, reject) => {
      const onDeadline = () => {
        const leftMs = this.silentSince + timeoutMs - performance.now();
        if (leftMs > 0) cancelDeadline = systemClock.after(leftMs, onDeadline);
        else this.fail(`no answer within ${timeoutMs} ms`);
      };
      cancelDeadline = systemClock.after(timeoutMs, onDeadline);
      this.waiting.add((abort = reject));
      work.then(resolve, reject);
    }).finally(() => {
      cancelDeadline();
      this.waiting.delete(abort);
    });
  }

  private watch(socket: Socket): void {
    this.socket = socket;
    socket.once('connect', () => (this.wasReached = true));
    if (this.secureContext)
      socket.once('connect', () => (this.hangUpHint = '; if the listener has no TLS, unset KAFKA_TLS'));
    socket.on('error', (error: NodeJS.ErrnoException) => {
      const refusal = tlsError(nameOf(this.address), error);
      if (refusal) return this.close(refusal);
      if (error.code === 'ECONNRESET' || error.code === 'EPIPE') return this.hungUp(error.message);
      // A name with several addresses fails with an AggregateError, whose own message is empty.
      this.fail(error.message || String(error.code));
    });
    socket.on('end', () => this.hungUp('it closed the connection'));
    socket.once('data', (first: Buffer) => {
      if (!first.subarray(0, TLS_ALERT.length).equals(TLS_ALERT)) return;
      this.close(new HandshakeError(`broker ${nameOf(this.address)} speaks TLS`, 'Set KAFKA_TLS=true'));
    });
  }

  private hungUp(how: string): void {
    if (performance.now() < this.sessionEndsAt) this.fail(how + this.hangUpHint);
    else this.close(new SessionEnded(`broker ${nameOf(this.address)}: the login ran out before it read a request`));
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
      this.silentSince = Math.max(this.silentSince, performance.now());
      try {
        processData(chunk);
      } catch (error) {
        this.fail(`its answer is not Kafka's protocol (${messageOf(error)})`);
      }
    };
  }
}
