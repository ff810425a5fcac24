import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { EvictingShares, LIMITS, MINUTE_MS, type Clock, type Logger } from '@hookstream/model';

interface Connection {
  socket: Socket;
  /** The tenant whose key it last carried, or empty for the operator's. Nothing: it carried no key. */
  holder: string | undefined;
  /** Requests that were sent before the one ahead of them was answered. */
  pipelined: number;
  /** How many connections had been opened when it was last used. */
  usedAt: number;
}

/**
 * Bounds a server's connections. A new one is never refused, so probes are answered however full the server is: room
 * is made by closing the one that has gone longest without a request. A load balancer sends many callers' requests down
 * one connection, so each belongs to whoever used it last. Those that carried no key only ever push out each other,
 * and of the rest, the holder of the most loses one.
 */
export class Connections {
  private readonly all = new Map<Socket, Connection>();
  private readonly keyed = this.room(LIMITS.keyedConnections, 'with a key');
  private readonly keyless = this.room(LIMITS.keylessConnections, 'with no key');
  private opened = 0;
  private warnAfter = -Infinity;

  constructor(private readonly deps: { clock: Pick<Clock, 'elapsed'>; logger: Logger }) {}

  sockets(): Iterable<Socket> {
    return this.all.keys();
  }

  add(socket: Socket): void {
    const connection = { socket, holder: undefined, pipelined: 0, usedAt: ++this.opened };
    this.all.set(socket, connection);
    socket.once('close', () => this.forget(connection));
    this.count(connection);
  }

  /** Notes whose request a connection now carries. */
  usedBy(socket: Socket, holder: string | undefined): void {
    const connection = this.all.get(socket);
    // Their order matters only when a newcomer needs room, so steady traffic costs one look-up.
    if (!connection || (connection.holder === holder && connection.usedAt === this.opened)) return;
    this.roomOf(connection).delete(connection);
    connection.holder = holder;
    connection.usedAt = this.opened;
    this.count(connection);
  }

  /**
   * Serves a pipelined request once the one ahead of it has been answered. Node would serve them all at once and keep
   * their answers in memory. Until its turn, each counts as a connection.
   */
  queue(socket: Socket, response: ServerResponse, serve: () => void): void {
    const connection = this.all.get(socket);
    if (!connection) return void socket.destroy();
    if (++connection.pipelined > LIMITS.pipelinedRequests) {
      return this.close(socket, `it had more than ${LIMITS.pipelinedRequests} pipelined requests`);
    }
    this.count(connection);
    response.once('socket', () => {
      connection.pipelined--;
      if (!this.all.has(socket)) return;
      this.count(connection);
      serve();
    });
  }

  /** Its caller cannot be told why, so the log is, once a minute at most. */
  close(socket: Socket, cause: string): void {
    const { clock, logger } = this.deps;
    const connection = this.all.get(socket);
    if (connection) this.forget(connection);
    socket.destroy();
    if (clock.elapsed() < this.warnAfter) return;
    this.warnAfter = clock.elapsed() + MINUTE_MS;
    logger.warn({ tenant: connection?.holder || undefined }, `A connection to the API was closed, because ${cause}`);
  }

  private room(limit: number, kind: string): EvictingShares<Connection> {
    return new EvictingShares(limit, ({ socket }) => this.close(socket, `${limit} connections ${kind} are open`));
  }

  private roomOf({ holder }: Connection): EvictingShares<Connection> {
    return holder === undefined ? this.keyless : this.keyed;
  }

  private count(connection: Connection): void {
    this.roomOf(connection).set(connection, connection.holder ?? '', 1 + connection.pipelined);
  }

  private forget(connection: Connection): void {
    this.all.delete(connection.socket);
    this.roomOf(connection).delete(connection);
  }
}
