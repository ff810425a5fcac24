import { useState } from 'react';
import { useSession } from '../../session/session.js';
import { fromLocalInput, HOUR_MS, toLocalInput } from '../../text/format.js';
import type { DialogProps } from '../../ui/dialog.js';
import { NumberField, numberOf, SelectField, TextField, useDraft } from '../../ui/form.js';
import { CountedDialog } from '../dead-letters/counted-dialog.js';

const WHICH = { missing: 'Only what it has not had', all: 'Everything, whether or not it has had it' };

export function BackfillDialog({ id, onClose }: DialogProps & { id: string }) {
  const { isPortal } = useSession();
  const [hourAgo] = useState(() => toLocalInput(new Date(Date.now() - HOUR_MS).toISOString()));
  const { draft, field } = useDraft({ since: hourAgo, until: '', which: 'missing', ratePerSecond: '' });
  const missingOnly = draft.which === 'missing';
  const span = { since: fromLocalInput(draft.since) ?? '', until: fromLocalInput(draft.until), missingOnly };
  return (
    <CountedDialog
      title={isPortal ? 'Send past events' : 'Send earlier messages'}
      verb={isPortal ? 'Send' : 'Backfill'}
      noun={isPortal ? 'event' : 'message'}
      fate="will be sent. Cancelled ones are left out."
      selection={span.since ? span : undefined}
      recountOn={span}
      count={(api, body) => api.subscriptions.backfill(id, body)}
      start={(api, body) => api.subscriptions.backfill(id, { ...body, ratePerSecond: numberOf(draft.ratePerSecond) })}
      onClose={onClose}
    >
      <div className="fields">
        <TextField {...field('since')} label="From" type="datetime-local" required />
        <TextField {...field('until')} label="To" type="datetime-local" hint="Empty means now." />
      </div>
      <SelectField {...field('which')} label="Send" options={WHICH} />
      <NumberField {...field('ratePerSecond')} label="Per second" placeholder="No limit" />
    </CountedDialog>
  );
}
