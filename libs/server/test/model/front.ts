import { EventEmitter, once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import { duplexPair } from 'node:stream';
import { createApi, type Api } from '@hookstream/api';
import { Process } from '@hookstream/worker/test/simulation/time';
import type { World } from '@hookstream/worker/test/simulation/world';
import { History } from '@hookstream/history';
import { serveIndex } from '@hookstream/history/thread';
import { Intake } from '@hookstream/ingest';
import { removeIndexFile } from '@hookstream/log';
import { DAY_MS, MIB, Problems } from '@hookstream/model';
import { startNotices } from '@hookstream/notices';
import { Operations } from '@hookstream/operations';
import { Sources } from '@hookstream/sources';
import { ClusterStatus } from '@hookstream/status';
import { Usage } from '@hookstream/usage';
import { serveUsage } from '@hookstream/usage/thread';
import { FAILING_AFTER_MS, type IncidentEvent } from './incidents.js';

const KEY = 'the-admin-key-of-the-model';
/** A dead process has its files closed for it. */
const CLOSE = { id: 0, request: { method: 'close', args: [] } };

/** The `ingest` and `admin` roles of a node in the simulation, through all of its lives. It speaks HTTP, in memory. */
export class Front {
  /** By the ids of their messages, since a worker drops a repeated one. */
  readonly incidentEvents = new Map<string, IncidentEvent>();
  private process: Process;
  private api: Api;
  private readonly threads: EventEmitter[] = [];
  private readonly files: string[];
  problems: Problems;

  constructor(
    private readonly world: World,
    readonly name = 'front',
  ) {
    this.files = ['history', 'usage'].map((index) => join(world.folder, `${name}-${index}.db`));
  }

  async start() {
    const { world } = this;
    const [file, usageFile] = this.files;
    const clock = (this.process = new Process(world.time));
    const log = world.connect(this.name, clock);
    const common = { log, clock, logger: world.logger, registry: await world.openRegistry(log, clock) };
    const problems = (this.problems = new Problems(common));
    this.giveNotices(common);
    const history = new History({
      ...common,
      file,
      retentionMs: 365 * DAY_MS,
      maxBytes: 100 * MIB,
      problems,
      startThread: () => this.startIndex(clock, serveIndex),
    });
    this.api = createApi({
      ...common,
      history,
      usage: new Usage({ ...common, problems, file: usageFile, startThread: () => this.startIndex(clock, serveUsage) }),
      intake: new Intake(common),
      operations: new Operations({ ...common, history }),
      status: new ClusterStatus({ ...common, index: history.index, store: history.store }),
      sources: new Sources({ ...common, othersReports: async () => [] }),
      admin: { tlsProblem: () => undefined },
      version: '',
      adminKey: KEY,
      urlProblem: () => undefined,
      notReady: () => [],
    });
  }

  kill(index: 'kept' | 'lost') {
    this.process.state = 'dead';
    for (const thread of this.threads.splice(0).reverse()) thread.emit('message', CLOSE);
    if (index === 'lost') for (const file of this.files) removeIndexFile(file);
    this.world.heartbeat();
  }

  freeze() {
    this.process.state = 'frozen';
    this.world.heartbeat();
  }

  thaw() {
    this.process.thaw();
  }

  call(method: string, path: string, body?: unknown, key = KEY) {
    const [near, far] = duplexPair();
    this.api.server.emit('connection', far);
    const headers = { authorization: `Bearer ${key}` };
    const sent = request({ method, path, headers, createConnection: () => near }).end(JSON.stringify(body));
    const answered = once(sent, 'response').then(async ([response]) => {
      const text = Buffer.concat(await response.toArray()).toString();
      far.destroy();
      return { status: response.statusCode as number, body: text && JSON.parse(text) };
    });
    return this.world.time.finish(answered);
  }

  /** The worker's notices, with a subscriber to incidents that the model's own subscriptions and messages do not see. */
  private giveNotices({ log, registry, ...common }) {
    const match = ({ eventType, tenant }) => (/failing|recovered/.test(eventType) && !tenant ? [{}] : []);
    const accept = async (messages) => {
      for (const { id, eventType: type, payload } of messages)
        this.incidentEvents.set(id, { type, ...JSON.parse(payload).items[0] });
    };
    startNotices({
      ...common,
      // The simulation has one group for each topic, and that of the operations has the registry.
      log: { ...log, consume: (options) => log.consume({ ...options, topic: registry.topics.heartbeats.name }) },
      registry: Object.create(registry, { match: { value: match } }),
      intake: { accept },
      problems: new Problems(common),
      settings: { failingAfterMs: FAILING_AFTER_MS, retry: this.world.settings.retry },
    });
  }

  /** A thread of the index, played by this one. Messages pass through the virtual clock, and so end with the process. */
  private startIndex(process: Process, serve: typeof serveIndex) {
    const [inside, outside] = [new EventEmitter(), new EventEmitter()];
    const to = (other: EventEmitter) => (value: unknown) => {
      const copy = structuredClone(value);
      process.after(0, () => other.emit('message', copy));
    };
    serve(Object.assign(inside, { postMessage: to(outside) }));
    this.threads.push(inside);
    return Object.assign(outside, { postMessage: to(inside), terminate: async () => 0 });
  }
}
