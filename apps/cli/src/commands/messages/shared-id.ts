import type { Hookstream } from '@hookstream/client';
import type { MessageChoice } from '@hookstream/model';
import type { Output } from '../../terminal/output.js';

/** Says so when a name fits more messages than the newest, which is the one that is taken. */
export async function noteSharedId(api: Hookstream, out: Output, name: string, { eventType, tenant }: MessageChoice) {
  // What was asked for is done by now, and must not look failed for want of a note.
  const page = await api.messages.list({ messageId: name, eventType, tenant, limit: 2 }).catch(() => undefined);
  if (page && page.data.length > 1)
    out.note(`This is the newest of several with that id. "hookstream messages search ${name}" gives the ref of each.`);
}
