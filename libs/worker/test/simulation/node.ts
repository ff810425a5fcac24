import { copyFileSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Problems, sleep } from '@hookstream/model';
import type { Pulls } from '@hookstream/pull';
import { Bookmarks } from '@hookstream/registry';
import { startHeartbeat } from '@hookstream/status';
import { startWorker, type Worker } from '../../src/index.js';
import { Disk } from './disk.js';
import { pullsOf } from './puller.js';
import { Process } from './time.js';
import type { World } from './world.js';

const SUFFIXES = ['', '-wal'];

/** A worker node, through all of its lives. It runs the real registry and delivery core, on a real SQLite index. */
export class Node {
  process?: Process;
  worker?: Worker;
  pulls?: Pulls;
  /** Pullers' calls that it has yet to answer. */
  readonly calls = new Set<Promise<unknown>>();
  isStopping = false;
  problems: Problems;
  readonly disk = new Disk();
  lives = 0;
  private bookmarks: Bookmarks;

  constructor(
    private readonly world: World,
    readonly name: string,
  ) {}

  get isRunning() {
    return this.process?.state === 'running' && this.worker !== undefined && !this.isStopping;
  }

  /** What its readiness probe would say. */
  get isReady() {
    return this.isRunning && this.worker.isReady() && !this.problems.all().some(({ unready }) => unready);
  }

  async start() {
    const { world } = this;
    if (!world.nodes.some((node) => node.isRunning)) world.revivals.push(world.time.now());
    const process = (this.process = new Process(world.time));
    const log = world.connect(this.name, process);
    let registry;
    while (!(registry = await world.openRegistry(log, process).catch(() => undefined))) await sleep(process, 500);
    world.starts.push(world.time.now());
    this.problems = new Problems({ clock: process, logger: world.logger });
    this.bookmarks = new Bookmarks({ log, registry, clock: process, logger: world.logger });
    this.worker = startWorker({
      node: { id: this.name, roles: world.roles },
      problems: this.problems,
      log: this.bookmarks.log,
      registry,
      clock: process,
      logger: world.logger,
      settings: world.settings,
      send: (request) => world.subscribers.send(request, process),
      expressions: world.subscribers.expressions(process),
      indexFile: this.file(this.lives),
      openIndex: this.disk.open,
      watchLoad: () => () => false,
    });
    this.pulls = pullsOf(world, { log, registry, clock: process, worker: this.worker });
    if (!world.hasHeartbeats) return;
    const node = { id: this.name, host: this.name, version: '', roles: world.roles };
    const parts = { log, peers: registry.peers, problems: this.problems, clock: process, logger: world.logger };
    void startHeartbeat({
      ...parts,
      topic: world.topics.heartbeats,
      node,
      load: () => ({ buffers: [], pushingBack: [], tenants: registry.tenantReports.collect(this.name) }),
    });
  }

  async stop() {
    this.isStopping = true;
    this.pulls.drain();
    const drained = await this.worker.stop(25_000);
    await this.bookmarks.stop();
    // As the API's drain does, it takes no more calls, and answers those that it has taken.
    this.pulls = undefined;
    await Promise.all(this.calls);
    this.kill('kept');
    return drained;
  }

  /** Remembers the index as it is now, which is what a power cut may take it back to. */
  snapshot() {
    this.copy(this.lives, 'snapshot');
  }

  kill(index: 'kept' | 'lost' | 'rolled back') {
    const { process, worker } = this;
    if (!process || process.state === 'dead') return;
    process.state = 'dead';
    if (index !== 'lost') this.copy(index === 'kept' ? this.lives : 'snapshot', this.lives + 1);
    this.lives++;
    this.calls.clear();
    this.worker = this.pulls = undefined;
    this.isStopping = false;
    this.world.heartbeat();
    // Closes the old life's own copy of the index. A dead process gets nothing else done.
    const { after } = process;
    process.after = (_delayMs, task) => (queueMicrotask(task), () => {});
    void worker?.stop(0);
    process.after = after;
  }

  loseIndex() {
    for (const suffix of SUFFIXES) rmSync(this.file(this.lives) + suffix, { force: true });
  }

  private file(life: number | string) {
    return join(this.world.folder, `${this.name}-${life}.db`);
  }

  private copy(from: number | string, to: number | string) {
    for (const suffix of SUFFIXES) {
      rmSync(this.file(to) + suffix, { force: true });
      if (existsSync(this.file(from) + suffix)) copyFileSync(this.file(from) + suffix, this.file(to) + suffix);
    }
  }
}
