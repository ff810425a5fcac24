import type { GroupMember } from '@hookstream/log';
import type { DueWork } from '@hookstream/model';
import { Dispatcher, type DispatcherDeps } from './dispatcher.js';

/** Each group opens connections of its own, so hundreds of them do not start at the same instant. */
const STAGGER_MS = 10;

/** A consumer group for `ordered`, and one for each event type as soon as the registry shows it. */
export class ConsumerGroups {
  private readonly members = new Map<string, GroupMember>();
  private readonly dispatchers = new Map<string, Dispatcher>();
  private readonly toStart: string[] = [];
  private readonly stopWatching: () => void;
  private cancelStart: (() => void) | undefined;

  constructor(private readonly deps: DispatcherDeps) {
    const { topics, eventTypes } = deps.registry;
    this.join(topics.ordered.name, undefined);
    this.stopWatching = eventTypes.watch((name, now, before) => {
      if (!now) return this.leave(name);
      if (before) return;
      this.toStart.push(name);
      if (!this.cancelStart) this.startNext();
    });
  }

  /** Of `ordered` alone: a new type's group joins during normal work, which must not make the node unready. */
  isJoined(): boolean {
    return this.members.get(this.deps.registry.topics.ordered.name)?.isJoined() ?? false;
  }

  dueWork(): DueWork[] {
    return [...this.dispatchers.values()].flatMap((dispatcher) => dispatcher.dueWork() ?? []);
  }

  async stop(): Promise<void> {
    this.halt();
    await Promise.all([...this.members.values()].map((member) => member.stop()));
  }

  abandon(): void {
    this.halt();
    for (const dispatcher of this.dispatchers.values()) dispatcher.abandon();
  }

  private halt(): void {
    this.stopWatching();
    this.cancelStart?.();
  }

  private leave(eventType: string): void {
    const topic = this.deps.registry.topics.events(eventType).name;
    const member = this.members.get(topic);
    if (this.toStart.includes(eventType)) this.toStart.splice(this.toStart.indexOf(eventType), 1);
    if (!member) return;
    this.members.delete(topic);
    this.deps.tasks.run(member.stop());
    for (const key of this.dispatchers.keys()) if (key.startsWith(`${topic}/`)) this.dispatchers.delete(key);
  }

  private startNext(): void {
    const name = this.toStart.shift();
    this.cancelStart = name === undefined ? undefined : this.deps.clock.after(STAGGER_MS, () => this.startNext());
    if (name !== undefined) this.join(this.deps.registry.topics.events(name).name, name);
  }

  private join(topic: string, eventType: string | undefined): void {
    if (this.members.has(topic)) return;
    const member = this.deps.log.consume({
      group: topic,
      topic,
      open: (claim) => {
        const dispatcher = new Dispatcher(this.deps, claim, eventType);
        this.dispatchers.set(`${topic}/${claim.partition}`, dispatcher);
        return dispatcher;
      },
    });
    this.members.set(topic, member);
  }
}
