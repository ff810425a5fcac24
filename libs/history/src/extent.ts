import { KIB, LIMITS } from '@hookstream/model';

export const RESPONSE_START_CHARS = 200;
/** Of one message. With more, each delivery keeps an equal number of its latest, and at least one. */
const MAX_ATTEMPTS = 2000;
/** Of one message's replies. With more, each is cut to an equal length, and to no less than its start. */
const MAX_REPLY_BYTES = 256 * KIB;
/** About what each takes in an answer, apart from its texts. */
const BYTES = { delivery: 150, attempt: 80 };

/** What a read wants of each message. */
export interface Wanted {
  /** Each delivery's last attempt with the start of its reply, its attempts with no replies, or them with their replies. */
  depth: 'last' | 'attempts' | 'replies';
  /** Only this subscription's deliveries, which then make the status. A message with none counts as absent. */
  subscriptionId?: string | undefined;
  /** Whose turn the read is. */
  tenant?: string | undefined;
}

/** What a store has of a message. */
export interface MessageSize {
  deliveries: number;
  attempts: number;
  urlBytes: number;
  replyBytes: number;
}

/** How much of a message is read. */
export interface Extent {
  /** The latest so many of each delivery. */
  attempts: number;
  /** Of each reply. With 0, there is none. */
  replyChars: number;
  bytes: number;
}

/** A message may have gone to a thousand subscriptions, a thousand times each. Both stores read it by this one rule. */
export function extentOf(size: MessageSize, { depth }: Wanted): Extent {
  const fitting = size.attempts <= MAX_ATTEMPTS ? MAX_ATTEMPTS : Math.floor(MAX_ATTEMPTS / size.deliveries);
  const attempts = depth === 'last' ? 1 : Math.max(1, fitting);
  const read = Math.min(size.attempts, attempts * size.deliveries);
  const replyShare = size.replyBytes <= MAX_REPLY_BYTES ? MAX_REPLY_BYTES : Math.floor(MAX_REPLY_BYTES / read);
  const replyChars = { last: RESPONSE_START_CHARS, attempts: 0, replies: Math.max(RESPONSE_START_CHARS, replyShare) }[
    depth
  ];
  const texts = size.urlBytes + Math.min(size.replyBytes, read * replyChars);
  return { attempts, replyChars, bytes: size.deliveries * BYTES.delivery + read * BYTES.attempt + texts };
}

/** The first of the items, up to the one that fills a page, each with its extent. A store may lack an item. */
export function fillingPage<Item>(items: readonly Item[], measure: (item: Item) => Extent | undefined) {
  const page: [Item, Extent | undefined][] = [];
  let bytes = 0;
  for (const item of items) {
    const extent = measure(item);
    page.push([item, extent]);
    if ((bytes += extent?.bytes ?? 0) >= LIMITS.pageBytes) break;
  }
  return page;
}
