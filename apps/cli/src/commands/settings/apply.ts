import { ApiError, type FieldChange, type Hookstream } from '@hookstream/client';
import { confirm } from '../../remote/confirm.js';
import { CommandError, commandErrorOf } from '../../remote/errors.js';
import type { Output } from '../../terminal/output.js';
import { planOf, type Plan, type Step } from './plan.js';
import { FileError, SettingsFile } from './settings-file.js';

const SIGNS = { create: '+', update: '~', delete: '-' };

interface ApplyFlags {
  prune: boolean;
  dryRun: boolean;
  yes: boolean;
}

function titleOf({ kind, id, shown: { name, url, tenant } }: Step): string {
  if (kind.idField) return `${kind.noun} ${id}`;
  return `${kind.noun} ${String(name ?? url)}${typeof tenant === 'string' ? ` of ${tenant}` : ''}`;
}

function changeText({ field, from, to }: FieldChange, isNew: boolean): string {
  const [before, after] = [from, to].map((value) => JSON.stringify(value) ?? 'none');
  if (isNew) return `${field}: ${after}`;
  if (field === 'from' && to === 'earliest') return `from: ${before} -> ${after}, which sends its topics again`;
  return before === after ? `${field}: a credential changes` : `${field}: ${before} -> ${after}`;
}

function printStep(out: Output, step: Step): void {
  const { action, kind, changes } = step;
  out.line(`${SIGNS[action]} ${titleOf(step)}${action === 'delete' && kind.loss ? `, ${kind.loss}` : ''}`);
  for (const change of changes) out.line(`    ${changeText(change, action === 'create')}`);
}

function countsOf(steps: Step[]): string {
  const count = (action: Step['action']) => steps.filter((step) => step.action === action).length;
  return `${count('create')} to make, ${count('update')} to change and ${count('delete')} to delete`;
}

/** An export holds no signing secrets, so a receiver that moves with its subscription would refuse every request. */
function noteNewSecrets(out: Output, steps: Step[]): void {
  const { length } = steps.filter(
    ({ action, kind, body }) => action === 'create' && kind.kind === 'subscription' && !body.secret,
  );
  if (length === 0) return;
  const who = length === 1 ? '1 subscription gets' : `${length} subscriptions each get`;
  out.note(`${who} a new signing secret. To keep the one that a receiver already has, add "secret" to its item.`);
}

async function readPlan(api: Hookstream, out: Output, path: string, prune: boolean): Promise<Plan> {
  try {
    return await planOf(api, await SettingsFile.read(path, process.env), prune);
  } catch (error) {
    if (error instanceof FileError) for (const problem of error.problems) out.note(problem);
    throw error;
  }
}

/** One at a time and in order, so that subscriptions with no name are found in that order again. */
async function takeSteps(api: Hookstream, out: Output, steps: Step[]): Promise<void> {
  let done = 0;
  const progress = () => `${done} of ${steps.length} changes were made. Apply the file again for the rest.`;
  for (const step of steps) {
    // What someone has changed since the plan was shown is not written over.
    const planned = api.with(step.etag === undefined ? { ifNoneMatch: '*' } : { ifMatch: step.etag });
    try {
      if (step.action === 'delete') await step.kind.remove(planned, step.id ?? '');
      else step.id = await step.kind.write(planned, step.id, step.body);
      done++;
    } catch (error) {
      const { message, exitCode } = commandErrorOf(error);
      // An event type may stay in use for days, and nothing after it depends on its going.
      const isInUse = step.action === 'delete' && error instanceof ApiError && error.code === 'CONFLICT';
      if (!isInUse)
        throw new CommandError(
          `Stopped at the ${titleOf(step)}: ${message.replace(/\.$/, '')}. ${progress()}`,
          exitCode,
        );
      out.note(message);
    }
  }
  if (done < steps.length) throw new CommandError(progress());
}

export async function apply({ api, out }: { api: Hookstream; out: Output }, path: string, flags: ApplyFlags) {
  const { steps, kept, rotated, notes } = await readPlan(api, out, path, flags.prune);
  if (kept.length > 0) out.note(`Not set, so the stored credentials stay: ${kept.join(', ')}.`);
  for (const step of rotated) out.note(`The ${titleOf(step)} keeps its secret, which has replaced the file's.`);
  for (const note of notes) out.note(note);
  if (!out.isJson) for (const step of steps) printStep(out, step);
  noteNewSecrets(out, steps);
  const applied = steps.length > 0 && !flags.dryRun;
  if (applied) {
    await confirm(`There is ${countsOf(steps)}. Go on?`, flags);
    await takeSteps(api, out, steps);
  }
  const changes = steps.map((step) => {
    return { action: step.action, kind: step.kind.kind, id: step.id, title: titleOf(step), fields: step.changes };
  });
  out.result({ applied, changes }, () => {
    if (steps.length === 0) out.line('Nothing to change.');
    else if (applied) out.line(`Made ${steps.length} ${steps.length === 1 ? 'change' : 'changes'}.`);
    else out.line(`A dry run: ${countsOf(steps)}.`);
  });
}
