import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { KIB, SECOND_MS } from '@hookstream/model';
import { type buildConnector, Client } from 'undici';
import { asFailure, Failure } from '../failure.js';
import type { Dialler, Dialling } from '../network/dial.js';
import { Exchange, type HttpRequest, type Reply } from './exchange.js';
import { InterimReplies } from './interim.js';

/** Where a connection leads, and under which certificates. */
export interface Route {
  /** Equal for routes that may share connections. */
  key: string;
  origin: string;
  context: (() => SecureContext) | undefined;
}

/** When an attempt must be over, on the clock of `performance.now`, and how long it was given. */
export interface Deadline {
  at: number;
  timeoutMs: number;
}

const IDLE_MS = 30 * SECOND_MS;

/** One socket, carrying one request at a time. */
export class Connection {
  /** Whether the latest request went out on a socket that had been lying idle. */
  reused = false;
  /** Whether it can carry another request. */
  usable = true;

  readonly #origin: URL;
  readonly #client: Client;
  readonly #interim = new InterimReplies();
  #socket: Socket | undefined;
  #dialling: (Dialling & { abort: () => void }) | undefined;
  #exchange: Exchange | undefined;

  constructor(
    readonly route: Route,
    private readonly dialler: Dialler,
    onIdleClose: (connection: Connection) => void,
  ) {
    this.#origin = new URL(route.origin);
    this.#client = new Client(route.origin, {
      connect: (_options, callback) => void this.#connect(callback),
      // undici's time-outs start again at every byte. The attempt's deadline stands in for them.
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: IDLE_MS,
      keepAliveMaxTimeout: IDLE_MS,
      maxHeaderSize: 64 * KIB,
    });
    this.#client.on('disconnect', () => {
      if (!this.#exchange) onIdleClose(this);
    });
  }

  request(request: HttpRequest, { at, timeoutMs }: Deadline): Promise<Reply | Failure> {
    return new Promise((resolve) => {
      const timer = setTimeout(
        () => {
          const step = this.#dialling?.step ?? `waiting for ${this.#origin.host} to answer`;
          this.#exchange?.onResponseError(null, new Failure('timeout', `Timed out after ${timeoutMs} ms, ${step}`));
        },
        // Node keeps one list of timers for each duration, so whole milliseconds are cheaper.
        Math.ceil(at - performance.now()),
      );
      this.#exchange = new Exchange(
        this.#origin.host,
        (result, whole) => {
          clearTimeout(timer);
          this.#exchange = undefined;
          // A reply that came before the request was all sent leaves the rest of it in the way of the next.
          this.usable &&= whole && this.#socket?.destroyed === false && this.#socket.writableLength === 0;
          resolve(result);
        },
        request.maxReplyBytes,
      );
      this.reused = true;
      this.#interim.expectReply();
      this.#client.dispatch(request, this.#exchange);
    });
  }

  destroy(): void {
    this.usable = false;
    this.#exchange?.onResponseError(null, new Failure('local', 'The request was cut short: this node is stopping'));
    this.#dialling?.abort();
    this.#client.destroy(null, () => undefined);
  }

  async #connect(callback: buildConnector.Callback): Promise<void> {
    const controller = new AbortController();
    this.reused = false;
    this.#dialling = { signal: controller.signal, step: 'connecting', abort: () => controller.abort() };
    try {
      this.#socket = await this.dialler.dial(this.#origin, this.route.context?.(), this.#dialling);
    } catch (error) {
      return callback(asFailure(error), null);
    } finally {
      this.#dialling = undefined;
    }
    callback(null, this.#socket);
    // undici pulls with `read()`, which shows each chunk to this listener first.
    this.#socket.on('data', (chunk: Buffer) => this.#interim.mend(chunk));
  }
}
