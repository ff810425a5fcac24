import type { ClaimHandler, Follower, GroupOptions, Log } from '@hookstream/log';
import { partitionOf } from '@hookstream/model';
import type { Broker } from './broker.js';
import type { Process, Time } from './time.js';

export const SESSION_MS = 10_000;
const HELD_FOR_MS = 5000;
const HEARTBEAT_MS = 1000;
export const COMMIT_MS = 200;

interface Member {
  name: string;
  process: Process;
  follow: Log['follow'];
  options: GroupOptions;
  heardAt: number;
  leaving?: () => void;
  untold: Map<number, () => void>;
}

interface Ownership {
  member: Member;
  handler?: ClaimHandler;
  tail?: Follower;
  noted?: { offset: number; epoch?: number };
  committing?: boolean;
  releasing?: boolean;
  lost?: boolean;
}

/** One simulated consumer group. */
export class Coordinator {
  readonly commits = new Map<number, number>();
  private readonly epochs = new Map<number, number>();
  private readonly members = new Set<Member>();
  private readonly owners = new Map<number, Ownership>();
  private shuffles = 0;
  private cancelHeartbeat?: () => void;

  constructor(
    private readonly time: Time,
    private readonly broker: Broker,
    readonly topic: string,
  ) {}

  join(name: string, process: Process, follow: Log['follow'], options: GroupOptions) {
    const member: Member = { name, process, follow, options, heardAt: -Infinity, untold: new Map() };
    this.members.add(member);
    process.after(this.broker.latencyMs(), () => this.heartbeat());
    return {
      isJoined: () => this.isHeard(member, HELD_FOR_MS),
      stop: () =>
        new Promise<void>((resolve) => {
          if (!process.acts()) return;
          member.leaving = resolve;
          this.heartbeat();
        }),
    };
  }

  ownerOf(partition: number) {
    return this.owners.get(partition)?.member.name;
  }

  /** While nothing is wrong the heartbeats are left out, and every member counts as heard. */
  private needsHeartbeats() {
    return this.broker.weather.down || [...this.members].some((member) => member.process.state !== 'running');
  }

  /** To be called as soon as anything goes wrong. */
  heartbeat() {
    for (const member of this.members) {
      const wasFine = !this.cancelHeartbeat;
      if (wasFine || (member.process.state === 'running' && !this.broker.weather.down))
        member.heardAt = this.time.now();
      if (member.process.state === 'dead' && !this.isHeard(member, SESSION_MS)) this.members.delete(member);
    }
    this.rebalance();
    this.cancelHeartbeat?.();
    this.cancelHeartbeat = this.needsHeartbeats() ? this.time.after(HEARTBEAT_MS, () => this.heartbeat()) : undefined;
  }

  /** Takes every partition away with no handover. Its owner hears of that only a little later. */
  steal() {
    this.shuffles++;
    for (const partition of [...this.owners.keys()]) this.revoke(partition, this.time.between(0, 300));
    this.heartbeat();
  }

  private isHeard(member: Member, withinMs: number) {
    return (!this.cancelHeartbeat && member.process.state === 'running') || this.time.now() - member.heardAt < withinMs;
  }

  private rebalance() {
    const isAlive = (member: Member) => this.time.now() - member.heardAt < SESSION_MS;
    const candidates = [...this.members].filter((member) => isAlive(member) && !member.leaving);
    this.broker.topics.get(this.topic).forEach((_log, partition) => {
      const score = ({ name }: Member) => partitionOf(`${name} ${this.topic} ${partition} ${this.shuffles}`, 2 ** 30);
      const [wanted] = candidates.toSorted((one, other) => score(other) - score(one));
      if (this.owners.has(partition) && !isAlive(this.owners.get(partition).member)) this.revoke(partition, 0);
      const owner = this.owners.get(partition);
      if (owner && owner.member !== wanted) this.handOver(partition, owner);
      else if (!owner && wanted && !this.broker.weather.down) this.grant(partition, wanted);
    });
    for (const member of this.members) {
      if (!member.leaving || [...this.owners.values()].some((owner) => owner.member === member)) continue;
      this.members.delete(member);
      member.process.after(1, member.leaving);
    }
  }

  /** `cut` is where to go on, when the member's last claim ended at one. */
  private grant(partition: number, member: Member, cut?: { offset: number; epoch?: number }) {
    const owner: Ownership = { member };
    const at = { topic: this.topic, partition };
    this.owners.set(partition, owner);
    member.process.after(this.broker.latencyMs(), async () => {
      const committed = this.commits.has(partition)
        ? { offset: this.commits.get(partition), epoch: this.epochs.get(partition) }
        : undefined;
      let from = cut ?? committed;
      while (!from && this.owners.get(partition) === owner) {
        const resumed = await member.options.resume?.(partition).catch(() => null);
        if (resumed !== null) from = resumed ?? { offset: 0 };
      }
      if (this.owners.get(partition) !== owner || owner.releasing) return;
      // A member is told of a loss before it is given the same partition again.
      member.untold.get(partition)?.();
      let { offset, epoch } = from;
      const commit = (nextOffset: number) => {
        owner.noted = { offset: nextOffset, epoch };
        this.commitSoon(partition, owner);
      };
      if (!member.options.claimOnly) {
        owner.tail = member.follow(({ records, nextOffset, nextEpoch, cutAt }) => {
          if (cutAt !== undefined)
            return this.goOnFrom(partition, owner, Math.min(cutAt, owner.noted?.offset ?? from.offset), nextEpoch);
          [offset, epoch] = [nextOffset, nextEpoch];
          if (records.length > 0) owner.handler.onRecords(records);
        });
        owner.tail.add({ ...at, offset, epoch });
      }
      if (from !== committed && (cut || offset > 0)) commit(offset);
      owner.handler = member.options.open({
        ...at,
        firstOffset: offset,
        topicId: member.options.claimOnly ? 'never made again' : undefined,
        isHeld: () => !owner.lost && this.isHeard(member, HELD_FOR_MS),
        pause: () => owner.tail?.remove(at),
        resume: () => !owner.lost && !owner.releasing && owner.tail?.add({ ...at, offset, epoch }),
        commit,
      });
    });
  }

  /** A cut ends the claim, and its member gets a new one. */
  private goOnFrom(partition: number, owner: Ownership, offset: number, epoch: number) {
    owner.lost = true;
    void owner.tail.stop();
    owner.handler.abandon();
    owner.handler = undefined;
    if (this.owners.get(partition) === owner && !owner.releasing)
      this.grant(partition, owner.member, { offset, epoch });
  }

  private commitSoon(partition: number, owner: Ownership) {
    if (owner.committing || owner.lost) return;
    owner.committing = true;
    owner.member.process.after(this.time.between(1, COMMIT_MS), () => {
      owner.committing = false;
      if (!this.commit(partition, owner)) this.commitSoon(partition, owner);
    });
  }

  private commit(partition: number, owner: Ownership) {
    if (owner.noted === undefined || this.owners.get(partition) !== owner) return true;
    if (!owner.member.process.acts() || this.broker.fails()) return false;
    this.commits.set(partition, owner.noted.offset);
    this.epochs.set(partition, owner.noted.epoch);
    return true;
  }

  private handOver(partition: number, owner: Ownership) {
    if (owner.releasing) return;
    owner.releasing = true;
    owner.member.process.after(this.broker.latencyMs(), async () => {
      void owner.tail?.stop();
      if (!owner.lost) await owner.handler?.release();
      if (this.owners.get(partition) !== owner || !owner.member.process.acts()) return;
      this.commit(partition, owner);
      owner.lost = true;
      this.owners.delete(partition);
      this.heartbeat();
    });
  }

  private revoke(partition: number, toldAfterMs: number) {
    const owner = this.owners.get(partition);
    this.owners.delete(partition);
    if (toldAfterMs === 0) owner.lost = true;
    const tell = () => {
      owner.lost = true;
      void owner.tail?.stop();
      owner.handler?.abandon();
      owner.handler = undefined;
    };
    if (owner.handler) owner.member.untold.set(partition, tell);
    owner.member.process.after(toldAfterMs, tell);
  }
}
