import type { DryRunView, Hookstream } from '@hookstream/client';
import { useQuery } from '@tanstack/react-query';
import { useId, type ReactNode } from 'react';
import { useSubmit } from '../../hooks/mutations.js';
import { useSession } from '../../session/session.js';
import { count as countText, plural } from '../../text/format.js';
import { FormDialog, type DialogProps } from '../../ui/dialog.js';
import { ServerWords } from '../../ui/server-words.js';
import { Loaded, Notice } from '../../ui/states.js';

interface Props<Selection> extends DialogProps {
  title: string;
  verb: string;
  tone?: 'danger' | undefined;
  /** Make the sentence "3 `noun`s `fate`". */
  noun: string;
  fate: string;
  /** Absent while the dialog's own fields do not make one. */
  selection: Selection | undefined;
  /** The selection is taken as the dialog opens, and again only when this changes. */
  recountOn?: unknown;
  count: (api: Hookstream, body: Selection & { dryRun: true }) => Promise<DryRunView>;
  start: (api: Hookstream, body: Selection & { asOf: string }) => Promise<unknown>;
  onStarted?: (() => void) | undefined;
  children?: ReactNode;
}

/**
 * Asks before every bulk operation. The server counts the selection once, and the operation takes what was counted,
 * whatever the list behind the dialog comes to show. A second press after a lost answer is so the very same request.
 */
export function CountedDialog<Selection extends object>(props: Props<Selection>) {
  const { title, verb, tone, noun, fate, selection, recountOn, count, start, onStarted, onClose, children } = props;
  const { api } = useSession();
  const counted = useQuery({
    queryKey: ['count', useId(), recountOn],
    queryFn: async () => (selection ? { selection, ...(await count(api, { ...selection, dryRun: true })) } : null),
    staleTime: 'static',
    gcTime: 0,
  });
  const { data } = counted;
  const submit = useSubmit(
    async (api) => data && start(api, { ...data.selection, asOf: data.asOf }),
    () => {
      onClose();
      onStarted?.();
    },
  );
  const hasWork = data && data.total > data.skipped;
  return (
    <FormDialog title={title} verb={verb} tone={tone} submit={submit} disabled={!hasWork} onClose={onClose}>
      <Loaded query={counted}>
        {(counts) =>
          counts && (
            <>
              <p>
                <strong>{plural(counts.total - counts.skipped, noun)}</strong> {fate}
              </p>
              {counts.filtered && <p>The filter turns down {countText(counts.filtered)} more.</p>}
              {counts.total === 0 && counts.skipReason && (
                <p>
                  Note that <ServerWords text={counts.skipReason} />.
                </p>
              )}
              {counts.skipped > 0 && (
                <Notice tone="warn">
                  {countText(counts.skipped)} will be passed over: <ServerWords text={counts.skipReason} />.
                </Notice>
              )}
            </>
          )
        }
      </Loaded>
      {children}
    </FormDialog>
  );
}
