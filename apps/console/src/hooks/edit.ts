import { ApiError, type Hookstream } from '@hookstream/client';
import { useState } from 'react';
import { fieldProblem, MASK, useDraft } from '../ui/form.js';
import { useSubmit } from './mutations.js';

interface Edit<Stored, Name extends string> {
  /** Absent in a form that adds one. */
  stored: Stored | undefined;
  /** The field that names a new one, where the user picks that. */
  idField?: NoInfer<Name>;
  draftOf: (stored: Stored | undefined) => Record<Name, string>;
  read: (api: Hookstream, stored: Stored) => Promise<Stored>;
  /** Its client carries the version of `base`. */
  save: (api: Hookstream, draft: Record<Name, string>, base: Stored | undefined) => Promise<Stored>;
  onSaved: (saved: Stored) => void;
}

const CHANGED =
  'Someone else changed this while you had it open, so nothing was saved. The form now has their changes and yours. Check it, and save again.';

const isStale = (error: unknown) => error instanceof ApiError && error.code === 'PRECONDITION_FAILED';

/** What someone else has changed, if anything. A field that both changed keeps this user's text, and tells the other's. */
function conflictOf(before: Record<string, string>, theirs: Record<string, string>, ours: Record<string, string>) {
  const changed = Object.entries(theirs).filter(([name, text]) => text !== before[name] && text !== ours[name]);
  const details = changed
    .filter(([name]) => ours[name] !== before[name])
    .map(([path, text]) => {
      const deed = text === '' ? 'emptied it' : text === MASK ? 'set it' : `changed it to “${text}”`;
      return { path, message: `someone else has just ${deed}, so nothing was saved. Save again to replace that` };
    });
  return changed.length > 0 ? new ApiError('PRECONDITION_FAILED', CHANGED, { details }) : undefined;
}

/**
 * The form of a resource that others may edit too. It saves only over the version that it shows, its `base`. When that
 * is out of date, the latest becomes the base, and the fields that the user has not touched follow it.
 */
export function useEdit<Stored extends { etag: string }, Name extends string>(edit: Edit<Stored, Name>) {
  const { stored, idField, draftOf, read, save, onSaved } = edit;
  const [base, setBase] = useState(stored);
  const { draft, field } = useDraft(draftOf(base));
  const saveOver = (api: Hookstream, version: Stored | undefined) =>
    save(api.with(version ? { ifMatch: version.etag } : { ifNoneMatch: '*' }), draft, version);
  const submit = useSubmit(async (api) => {
    try {
      return await saveOver(api, base);
    } catch (error) {
      if (!isStale(error)) throw error;
      if (!base) throw idField ? fieldProblem(idField, 'exists already') : error;
    }
    const latest = await read(api, base);
    const conflict = conflictOf(draftOf(base), draftOf(latest), draft);
    setBase(latest);
    if (conflict) throw conflict;
    // Nothing on the form has changed, as after a pause, or after this form's own save whose answer was lost.
    return saveOver(api, latest);
  }, onSaved);
  return { draft, field, submit, base };
}
