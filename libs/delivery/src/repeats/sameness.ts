import { hash } from 'node:crypto';
import { joinUrl, messageSecretsSchema, SECOND_MS, type Message, type MessageSecrets } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';

/** A key starts with this much of its id. Ids that count up or begin with a time then fill one page after another. */
const SORTED_LENGTH = 20;
const BODY_DIGEST_LENGTH = 12;
/** "In ten minutes", said twice, gives two delays that differ by the time that each post was under way. */
const SAME_DELAY_MS = 2 * SECOND_MS;

/** What is kept of a message, to compare it with a later one that has its key. */
export interface Content {
  acceptedAt: number;
  deliverAt: number | null;
  /** A digest of the body, and then one of the rest of the request unless that is all default. */
  digest: string;
}

export const hasChosenId = ({ id, webhookId }: Message) => webhookId !== id;

/** Says which messages have one id, and whether a later one is a repeat of the first or conflicts with it. */
export class Sameness {
  /** Credentials are hashed too, and must not be guessable from the index. */
  private readonly secret: string;

  constructor(private readonly registry: Pick<Registry, 'keyring' | 'secretFor'>) {
    this.secret = registry.secretFor('repeats').toString('base64url', 0, 16);
  }

  /** The key stands for the tenant, event type, id and whole URL. */
  describe(message: Message, payload: Buffer): { key: string; content: Content } {
    const { tenant = '', eventType, webhookId, acceptedAt, deliverAt = null } = message;
    if (!hasChosenId(message)) return { key: webhookId, content: { acceptedAt, deliverAt, digest: '' } };
    const secrets = message.sealed === undefined ? undefined : this.open(message.sealed);
    const url = secrets && message.url !== undefined ? joinUrl(message.url, secrets) : (message.url ?? '');
    const rest = restOf(message, secrets?.headers);
    return {
      key:
        webhookId.slice(0, SORTED_LENGTH) + digest(`${this.secret}${tenant}\n${eventType}\n${webhookId}\n${url}`, 16),
      content: {
        acceptedAt,
        deliverAt,
        digest: digest(payload, BODY_DIGEST_LENGTH) + (rest && digest(this.secret + rest, 8)),
      },
    };
  }

  isRepeat({ id, upstream }: Message, later: Content, first: Content): boolean {
    if (!upstream) return later.digest === first.digest && isSameSchedule(later, first);
    if (upstream.id === id) return true;
    // A source's `map` chose the id. A retry keeps the sender's id, and a second sending keeps the body.
    if (upstream.id !== undefined && first.digest.endsWith(later.digest.slice(BODY_DIGEST_LENGTH))) return true;
    return first.digest.startsWith(later.digest.slice(0, BODY_DIGEST_LENGTH));
  }

  private open(sealed: string): MessageSecrets {
    try {
      return messageSecretsSchema.parse(JSON.parse(this.registry.keyring.open(sealed)));
    } catch {
      // Without its master key it equals no other message, so nothing is dropped on a guess.
      return { headers: { sealed } };
    }
  }
}

function restOf({ upstream, contentType, method = 'POST' }: Message, headers: MessageSecrets['headers'] = {}): string {
  if (upstream?.id !== undefined) return `upstream ${upstream.id}`;
  const lines = Object.entries(headers).map(([name, value]) => `${name.toLowerCase()}: ${value}`);
  if (contentType === 'application/json' && method === 'POST' && lines.length === 0) return '';
  return [method, contentType, ...lines.sort()].join('\n');
}

function isSameSchedule(later: Content, first: Content): boolean {
  // A `deliverAt` that has passed is not stored.
  if (later.deliverAt === null) return (first.deliverAt ?? 0) <= later.acceptedAt + SAME_DELAY_MS;
  if (first.deliverAt === null) return later.deliverAt <= later.acceptedAt + SAME_DELAY_MS;
  const movedMs = later.deliverAt - first.deliverAt;
  return movedMs === 0 || Math.abs(movedMs - (later.acceptedAt - first.acceptedAt)) < SAME_DELAY_MS;
}

function digest(data: string | Buffer, length: number): string {
  return hash('sha256', data, 'base64').slice(0, length);
}
