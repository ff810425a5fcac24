import {
  BODY_DIGEST_LENGTH,
  fingerprintOf,
  fingerprintSecretOf,
  hasChosenId,
  keyedDigest,
  SECOND_MS,
  type Message,
  type MessageSecrets,
} from '@hookstream/model';
import type { Registry } from '@hookstream/registry';

/** "In ten minutes", said twice, gives two delays that differ by the time that each post was under way. */
const SAME_DELAY_MS = 2 * SECOND_MS;

/** What is kept of a message, to compare it with a later one that has its key. */
export interface Content {
  acceptedAt: number;
  deliverAt: number | null;
  /** A digest of the body, and then one of the rest of the request unless that is all default. */
  digest: string;
}

/** Says which messages have one id, and whether a later one is a repeat of the first or conflicts with it. */
export class Sameness {
  private readonly secret: string;

  constructor(private readonly registry: Pick<Registry, 'vault' | 'secretFor'>) {
    this.secret = fingerprintSecretOf(registry);
  }

  /** The key stands for the tenant, event type, id and whole URL. */
  describe(message: Message, payload: Buffer): { key: string; content: Content } {
    const { webhookId, acceptedAt, deliverAt = null, encrypted } = message;
    if (!hasChosenId(message)) return { key: webhookId, content: { acceptedAt, deliverAt, digest: '' } };
    const { key, digest } = encrypted?.fingerprint ?? fingerprintOf(this.secret, message, payload, this.open(message));
    return { key, content: { acceptedAt, deliverAt, digest } };
  }

  isRepeat({ id, upstream }: Message, later: Content, first: Content): boolean {
    // One of the two may be encrypted, and the other not.
    const [ofLater, ofFirst] = [keyedDigest(this.secret, later.digest), keyedDigest(this.secret, first.digest)];
    if (!upstream) return ofLater === ofFirst && isSameSchedule(later, first);
    if (upstream.id === id) return true;
    // A source's `map` chose the id. A retry keeps the sender's id, and a second sending keeps the body.
    if (upstream.id !== undefined && ofFirst.endsWith(ofLater.slice(BODY_DIGEST_LENGTH))) return true;
    return ofFirst.startsWith(ofLater.slice(0, BODY_DIGEST_LENGTH));
  }

  private open({ sealed }: Message): MessageSecrets | undefined {
    if (sealed === undefined) return undefined;
    try {
      return this.registry.vault.secretsOf({ sealed });
    } catch {
      // Without its master key it equals no other message, so nothing is dropped on a guess.
      return { headers: { sealed } };
    }
  }
}

function isSameSchedule(later: Content, first: Content): boolean {
  // A `deliverAt` that has passed is not stored.
  if (later.deliverAt === null) return (first.deliverAt ?? 0) <= later.acceptedAt + SAME_DELAY_MS;
  if (first.deliverAt === null) return later.deliverAt <= later.acceptedAt + SAME_DELAY_MS;
  const movedMs = later.deliverAt - first.deliverAt;
  return movedMs === 0 || Math.abs(movedMs - (later.acceptedAt - first.acceptedAt)) < SAME_DELAY_MS;
}
