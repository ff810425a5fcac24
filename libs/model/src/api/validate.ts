import { z } from 'zod';
import { HookstreamError, type ErrorDetail } from '../errors.js';
import { closestName } from './closest-name.js';

const MAX_DETAILS = 20;
const MAX_NAME_LENGTH = 80;

const KINDS: Record<string, string> = {
  string: 'a string',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'an array',
  object: 'a JSON object',
  record: 'a JSON object',
};

/** `messages[2].headers.X-Trace` */
export function pathText(path: readonly PropertyKey[]): string {
  const steps = path.map((step) =>
    typeof step === 'number' ? `[${step}]` : `.${String(step).slice(0, MAX_NAME_LENGTH)}`,
  );
  return steps.join('').replace(/^\./, '');
}

const oneOf = (values: readonly unknown[]) => `must be one of ${values.map(String).join(', ')}`;

/** Never quotes a value, since it may be a credential. */
function wordsFor(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return 'is required';
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${KINDS[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return oneOf(issue.values);
    case 'invalid_union':
      return 'options' in issue && Array.isArray(issue.options) ? oneOf(issue.options) : undefined;
    case 'too_small':
      return `must be at least ${issue.minimum}${unitOf(issue.origin)}`;
    case 'too_big':
      return `must be at most ${issue.maximum}${unitOf(issue.origin)}`;
    default:
      return undefined;
  }
}

function unitOf(origin: string): string {
  return origin === 'string' ? ' characters' : origin === 'array' ? ' items' : '';
}

function detailsOf(schema: z.ZodType, input: unknown, at: readonly PropertyKey[]): ErrorDetail[] {
  const likely = new Map<string, string | undefined>();
  const { error } = schema.safeParse(input, {
    error(issue) {
      // Only here is the object's schema at hand, with the names that it knows.
      if (issue.code === 'unrecognized_keys' && issue.inst instanceof z.ZodObject && likely.size < MAX_DETAILS) {
        const known = Object.keys(issue.inst.shape);
        for (const key of issue.keys.slice(0, MAX_DETAILS)) likely.set(key, closestName(key, known));
      }
      return wordsFor(issue);
    },
  });
  const unknown: ErrorDetail[] = [];
  const wrong: ErrorDetail[] = [];
  for (const issue of error?.issues.slice(0, MAX_DETAILS) ?? []) {
    if (issue.code !== 'unrecognized_keys') {
      wrong.push({ path: pathText([...at, ...issue.path]), message: issue.message });
      continue;
    }
    for (const key of issue.keys.slice(0, MAX_DETAILS)) {
      const hint = likely.get(key) === undefined ? '' : `; did you mean "${likely.get(key)}"?`;
      unknown.push({ path: pathText([...at, ...issue.path, key]), message: `is not a known field${hint}` });
    }
  }
  // A misspelt name comes first: it is usually why another field is missing.
  return [...unknown, ...wrong].slice(0, MAX_DETAILS);
}

/** Checks a caller's input, or throws the 400 that names each field at fault. `at` is the input's place in the request. */
export function validate<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  at: readonly PropertyKey[] = [],
): z.output<Schema> {
  const parsed = schema.safeParse(input);
  if (parsed.success) return parsed.data;
  const details = detailsOf(schema, input, at);
  const lines = details.map(({ path, message }) => (path === '' ? `The request ${message}` : `${path}: ${message}`));
  const more = lines.length > 1 ? ` (and ${lines.length - 1} more)` : '';
  throw new HookstreamError('INVALID_REQUEST', `${lines[0]}${more}`, details);
}
