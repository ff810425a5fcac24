import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';

const START_TIMEOUT_MS = 110_000;
const KEPT_OUTPUT_CHARS = 20_000;

const running = new Set<ChildProcess>();
process.once('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** One broker's process. Its data and its port outlive a stop, so it can be started again. */
export class KafkaNode {
  /** The end of what the broker has printed. */
  output = '';
  private child: ChildProcess | undefined;

  constructor(
    /** Kafka's `node.id`, from 1. */
    readonly id: number,
    readonly port: number,
    readonly dataDir: string,
    private readonly javaArgs: string[],
  ) {}

  get pid(): number | undefined {
    return this.child?.pid;
  }

  /** Resolves once it serves clients. In a cluster, that takes a majority of the nodes. */
  async start(): Promise<void> {
    if (this.child) return;
    // Linux shares the cores out by session. Each server has one, so on a busy machine brokers without theirs are starved.
    // At a terminal they stay in the runner's, where Ctrl-C reaches them.
    const detached = process.env.CI === 'true';
    const child = spawn('java', this.javaArgs, { stdio: ['ignore', 'pipe', 'pipe'], detached });
    running.add((this.child = child));
    this.output = '';
    const timer = setTimeout(() => child.kill('SIGKILL'), START_TIMEOUT_MS);
    await new Promise<void>((resolve, reject) => {
      const onOutput = (chunk: Buffer) => {
        const output = this.output + chunk.toString();
        if (output.includes('Kafka Server started')) resolve();
        this.output = output.slice(-KEPT_OUTPUT_CHARS);
      };
      child.stdout.on('data', onOutput);
      child.stderr.on('data', onOutput);
      child.once('error', reject).once('exit', () => {
        running.delete(child);
        this.child = undefined;
        reject(new Error(`Kafka node ${this.id} did not start:\n${this.output}`));
      });
    }).finally(() => clearTimeout(timer));
  }

  /** As in a crash. */
  kill(): Promise<void> {
    return this.end('SIGKILL');
  }

  /** Hands its partitions over first. */
  stop(): Promise<void> {
    return this.end('SIGTERM');
  }

  /** Takes a partition's batches from an offset on off the disk of a killed broker, as a power cut does. */
  cutLog(topic: string, partition: number, offset: number): void {
    const folder = join(this.dataDir, `${topic}-${partition}`);
    for (const name of readdirSync(folder).filter((one) => one.endsWith('.log'))) {
      const bytes = readFileSync(join(folder, name));
      let kept = 0;
      // A batch begins with its first offset and the length of the rest.
      while (kept < bytes.length && bytes.readBigInt64BE(kept) < offset) kept += 12 + bytes.readInt32BE(kept + 8);
      truncateSync(join(folder, name), kept);
    }
  }

  private async end(signal: NodeJS.Signals): Promise<void> {
    if (this.child?.kill(signal)) await once(this.child, 'exit');
  }
}
