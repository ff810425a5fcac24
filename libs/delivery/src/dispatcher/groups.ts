import type { GroupMember } from '@hookstream/log';
import { Dispatcher, type DispatcherParts } from './dispatcher.js';

/** Each group opens connections of its own, so hundreds of them do not start at the same instant. */
const STAGGER_MS = 10;

/** A consumer group for `ordered`, and one for each event type as soon as the registry shows it. */
export class Groups {
  private readonly members = new Map<string, GroupMember>();
  private readonly dispatchers = new Map<string, Dispatcher>();
  private readonly toStart: string[] = [];
  private readonly stopWatching: () => void;
  private cancelStart: (() => void) | undefined;

  constructor(private readonly parts: DispatcherParts) {
    const { topics, eventTypes } = parts.registry;
    this.join(topics.ordered.name, undefined);
    this.stopWatching = eventTypes.watch((name, _now, before) => {
      if (before) return;
      this.toStart.push(name);
      if (!this.cancelStart) this.startNext();
    });
  }

  /** Of `ordered` alone: a new type's group joins during normal work, which must not make the node unready. */
  isJoined(): boolean {
    return this.members.get(this.parts.registry.topics.ordered.name)?.isJoined() ?? false;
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

  private startNext(): void {
    const name = this.toStart.shift();
    this.cancelStart = name === undefined ? undefined : this.parts.clock.after(STAGGER_MS, () => this.startNext());
    if (name !== undefined) this.join(this.parts.registry.topics.events(name).name, name);
  }

  private join(topic: string, eventType: string | undefined): void {
    if (this.members.has(topic)) return;
    const member = this.parts.log.consume({
      group: topic,
      topic,
      open: (claim) => {
        const dispatcher = new Dispatcher(this.parts, claim, eventType);
        this.dispatchers.set(`${topic}/${claim.partition}`, dispatcher);
        return dispatcher;
      },
    });
    this.members.set(topic, member);
  }
}
