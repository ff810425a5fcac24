import { startPipeline, type Pipeline, type PipelineOptions } from '@hookstream/delivery';
import { indexFaultOf, probeIndexFile, removeIndexFile } from '@hookstream/log';
import { every, messageOf, MINUTE_MS, SECOND_MS, type NodeLoad } from '@hookstream/model';
import { pullConsumers } from '@hookstream/pull';
import { openDeliveryIndex, type DeliveryIndex, type IndexOptions } from './delivery-index.js';
import { faultOf, indexFault, writeFault, type Fault } from './health/diagnosis.js';
import { HealthReport, type NodeRoles } from './health/health-report.js';
import { OtherNodes } from './health/other-nodes.js';
import { probeWrites } from './health/probe-writes.js';

const LOOK_EVERY_MS = SECOND_MS;
const HAND_OVER_MS = 5 * SECOND_MS;
/** Longer than any attempt. */
const FINISH_MS = 3 * MINUTE_MS;
const PROBE_EVERY_MS = 3 * SECOND_MS;
/** A fault that is back within this time doubles the rest before the next try. */
const RELAPSE_MS = 10 * MINUTE_MS;
const MAX_REST_MS = 5 * MINUTE_MS;

export type WorkerOptions = PipelineOptions & IndexOptions & { node: NodeRoles };

export const startWorker = (options: WorkerOptions) => new Worker(options);

/**
 * The `worker` role. It runs a `Pipeline`, and looks at it every second. A damaged index stops the pipeline, and
 * the next starts on an empty file. An index or writes that keep failing stop it only while another worker is well, since
 * leaving helps nobody when all share the fault. The worker then rests, until a probe passes or no other is well.
 * A fault is reported until a probe has passed and the groups are joined.
 */
export class Worker {
  private readonly others: OtherNodes;
  private readonly report: HealthReport;
  private readonly stopTimers: (() => void)[];
  /** The current one, and earlier ones that still have attempts under way. */
  private readonly pipelines = new Set<Pipeline>();
  private pipeline: (Pipeline & { index: DeliveryIndex }) | undefined;
  private fault: (Fault & { isMended?: boolean }) | undefined;
  private isLeaving = false;
  private isProbing = false;
  private probeAt = 0;
  private lastLeft = { at: -Infinity, relapses: 0 };
  private stopping: Promise<boolean> | undefined;

  constructor(private readonly options: WorkerOptions) {
    const { registry, clock, node } = options;
    this.others = new OtherNodes(registry.peers, clock, node);
    this.report = new HealthReport(options);
    this.begin();
    this.stopTimers = [every(clock, LOOK_EVERY_MS, () => this.look())];
  }

  /** While there is a fault, its problem says whether the node is ready. */
  isReady(): boolean {
    return !this.stopping && (this.fault !== undefined || this.pipeline?.isJoined() === true);
  }

  readonly pull: Pipeline['pull'] = (ask) => this.pipeline?.pull(ask);

  load(): NodeLoad {
    return this.pipeline?.load() ?? { buffers: [], pushingBack: [] };
  }

  /** Hands its partitions over and finishes the attempts under way. Resolves false if the time ran out first. */
  stop(drainMs: number): Promise<boolean> {
    return (this.stopping ??= this.drain(drainMs));
  }

  private async drain(drainMs: number): Promise<boolean> {
    for (const stop of this.stopTimers) stop();
    const drained = await Promise.all([...this.pipelines].map((pipeline) => pipeline.stop(drainMs)));
    return drained.every(Boolean);
  }

  private look(): void {
    const cover = this.others.look();
    const { pipeline, report } = this;
    const symptoms = pipeline?.symptoms();
    const found = (symptoms && faultOf(symptoms)) ?? report.faultOfNode();
    if (found) this.fault = found;
    else if (this.fault?.isMended && pipeline?.isJoined()) this.fault = undefined;

    if (pipeline && found && (found.isDamage || (cover.work && report.isKnownToAll())))
      void this.leave(pipeline, found);
    else if (!pipeline && !this.isLeaving && !cover.work && !this.fault?.isDamage) this.tryToBegin();
    if (this.fault && !found) void this.probe(this.fault);
    report.update({ fault: this.fault, symptoms, cover, isResting: !this.pipeline });
  }

  private async leave(pipeline: Pipeline, { kind, isDamage }: Fault): Promise<void> {
    const { clock, logger, indexFile } = this.options;
    const relapses = clock.elapsed() - this.lastLeft.at < RELAPSE_MS ? this.lastLeft.relapses + 1 : 0;
    this.lastLeft = { at: clock.elapsed(), relapses };
    this.pipeline = undefined;
    this.isLeaving = true;
    try {
      await pipeline.leave(HAND_OVER_MS);
      // A file that fails again after its probe has passed may lie on a bad block.
      if (isDamage || (kind === 'index_failing' && relapses > 0)) removeIndexFile(indexFile);
    } catch (error) {
      logger.warn({ cause: messageOf(error) }, 'The worker did not leave cleanly');
    }
    this.probeAt = clock.elapsed() + Math.min(MAX_REST_MS, SECOND_MS * (2 ** relapses - 1));
    this.isLeaving = false;
    await pipeline.stop(FINISH_MS).catch(() => false);
    this.pipelines.delete(pipeline);
  }

  private async probe(fault: Fault): Promise<void> {
    const { clock } = this.options;
    if (this.isLeaving || this.isProbing || clock.elapsed() < this.probeAt) return;
    this.isProbing = true;
    try {
      if (fault.kind === 'writes_failing') await probeWrites(this.options);
      else if (this.pipeline) probeIndexFile(this.pipeline.index.db);
      else this.withIndex((index) => (probeIndexFile(index.db), index.close()));
      if (this.fault === fault) this.fault = { ...fault, isMended: true };
      if (!this.pipeline && !this.isLeaving && !this.stopping) this.tryToBegin();
    } catch (error) {
      this.fault = (fault.kind === 'writes_failing' ? writeFault : indexFault)(messageOf(error));
    }
    this.probeAt = clock.elapsed() + PROBE_EVERY_MS;
    this.isProbing = false;
  }

  private tryToBegin(): void {
    try {
      this.begin();
    } catch (error) {
      this.fault = indexFault(messageOf(error));
    }
  }

  private begin(): void {
    this.pipeline = this.withIndex((index) => ({ ...startPipeline(this.options, index, pullConsumers), index }));
    this.pipelines.add(this.pipeline);
  }

  /** Work that meets damage is done again, on an empty file. */
  private withIndex<T>(work: (index: DeliveryIndex) => T, isEmptied = false): T {
    const index = openDeliveryIndex(this.options);
    try {
      return work(index);
    } catch (error) {
      index.close();
      if (isEmptied || indexFaultOf(error) !== 'damaged') throw error;
      this.options.logger.warn({ cause: messageOf(error) }, 'Rebuilding an index from the log');
      removeIndexFile(this.options.indexFile);
      return this.withIndex(work, true);
    }
  }
}
