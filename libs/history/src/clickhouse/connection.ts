import { setMaxListeners } from 'node:events';
import { Readable } from 'node:stream';
import type { ClickHouseClient } from '@clickhouse/client';
import type { z } from 'zod';
import { HookstreamError, messageOf, MIB, SECOND_MS, Slots, TurnRunner, type Clock } from '@hookstream/model';

const QUERY_LIMIT_S = 25;
/** Inserts and the checks that they depend on have the rest of the connections, so no read holds them up. */
const READS = { atOnce: 12, ofOneTenant: 3, waitingOfOneTenant: 200 };
const CONNECTIONS = READS.atOnce + 10;
/** In the text, where a proxy that drops unknown URL parameters cannot lose them. */
const READ_SETTINGS = `SETTINGS output_format_json_quote_64bit_integers = 0, max_execution_time = ${QUERY_LIMIT_S},
  max_bytes_before_external_group_by = ${1024 * MIB}`;
/** An offset is committed once its insert is answered, so the rows must be in the table by then. */
const WRITE_SETTINGS = 'SETTINGS async_insert = 0, input_format_json_throw_on_bad_escape_sequence = 0';

export interface ClickHouseSettings {
  /** With no user, password or path. */
  url: string;
  user: string;
  password: string;
  /** Letters, digits and underscores. */
  database: string;
}

/** Whatever came from a user is in `params`, and `text` names it as `{name:Type}`. */
export interface Statement {
  text: string;
  params?: Record<string, unknown>;
}

/** The way to ClickHouse. Every failure is `UNAVAILABLE`. */
export class Connection {
  private readonly client: Promise<ClickHouseClient>;
  private readonly closing = new AbortController();
  private readonly turns: TurnRunner;
  private readonly slots = new Slots({
    atOnce: READS.ofOneTenant,
    waiting: READS.waitingOfOneTenant,
    refusal: () =>
      new HookstreamError('UNAVAILABLE', `${READS.waitingOfOneTenant} reads already wait for ClickHouse. Try again.`),
  });

  constructor(
    private readonly settings: ClickHouseSettings,
    clock: Clock,
  ) {
    this.turns = new TurnRunner({ clock, atOnce: READS.atOnce });
    setMaxListeners(0, this.closing.signal);
    // Loaded here, so that a node on SQLite never pays for it.
    this.client = import('@clickhouse/client').then(({ createClient, ClickHouseLogLevel }) =>
      createClient({
        url: settings.url,
        username: settings.user,
        password: settings.password,
        max_open_connections: CONNECTIONS,
        application: 'hookstream',
        request_timeout: (QUERY_LIMIT_S + 5) * SECOND_MS,
        log: { level: ClickHouseLogLevel.OFF },
        clickhouse_settings: { wait_end_of_query: 1 },
      }),
    );
  }

  get database(): string {
    return this.settings.database;
  }

  table(name: string): string {
    return `\`${this.database}\`.${name}`;
  }

  /** A caller's `select`, in its tenant's turn. */
  read<Row>(tenant: string | undefined, row: z.ZodType<Row>, statement: Statement): Promise<Row[]> {
    return this.slots.run(tenant ?? '', () => this.turns.run(tenant, () => this.select(row, statement)));
  }

  select<Row>(row: z.ZodType<Row>, { text, params }: Statement): Promise<Row[]> {
    return this.use(async (client, signal) => {
      const query = `${text} ${READ_SETTINGS}`;
      const result = await client.query({ query, query_params: params, format: 'JSONEachRow', abort_signal: signal });
      return (await result.json()).map((each) => row.parse(each));
    });
  }

  async run(query: string): Promise<void> {
    await this.use((client, signal) => client.command({ query, abort_signal: signal }));
  }

  /** `lines` holds one JSON object for each row. */
  async insert(table: string, lines: string): Promise<void> {
    if (lines === '') return;
    await this.use(async (client, signal) => {
      const query = `INSERT INTO ${this.table(table)} ${WRITE_SETTINGS} FORMAT JSONEachRow`;
      const values = Readable.from([Buffer.from(lines)], { objectMode: false });
      await (await client.exec({ query, values, abort_signal: signal })).stream.toArray();
    });
  }

  async close(): Promise<void> {
    this.closing.abort();
    await (await this.client).close();
  }

  private async use<T>(work: (client: ClickHouseClient, signal: AbortSignal) => Promise<T>): Promise<T> {
    try {
      this.closing.signal.throwIfAborted();
      return await work(await this.client, this.closing.signal);
    } catch (error) {
      throw new ClickHouseError(error);
    }
  }
}

/** Its message is for any caller, a tenant too. `detail` may name hosts and users, and is for the operator. */
export class ClickHouseError extends HookstreamError {
  readonly detail: string;

  constructor(cause: unknown) {
    const type = cause instanceof Error && 'type' in cause ? String(cause.type) : undefined;
    const message =
      type === 'TIMEOUT_EXCEEDED' || type === 'MEMORY_LIMIT_EXCEEDED'
        ? 'This was too much for ClickHouse. Ask for a shorter time, with since and until.'
        : `History is in ClickHouse, which ${type ? `answered ${type}` : 'cannot be reached'}. Delivery is not affected.`;
    super('UNAVAILABLE', message, [], { cause });
    this.detail = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause)
      .replace(/\s+/g, ' ')
      .slice(0, 300);
  }
}
