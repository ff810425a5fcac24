import { messageOf } from '@hookstream/model';
import jsonata from 'jsonata';
import { z } from 'zod';

/** JSONata's depth also counts the fields of one object that are being built side by side, so it has to be roomy. */
const MAX_DEPTH = 50_000;
const MAX_ITEMS = 1_000_000;
const MAX_ERROR_LENGTH = 500;

/** JSONata throws plain objects. */
const thrownSchema = z.object({ code: z.string(), message: z.string(), position: z.number().optional() });

export function describeError(thrown: unknown): string {
  const error = thrownSchema.safeParse(thrown).data;
  const message = (error?.message ?? messageOf(thrown)).slice(0, MAX_ERROR_LENGTH).replace(/[\p{Cc}\p{Cs}]/gu, ' ');
  if (!error) return message;
  return `${message} (${error.code}${error.position === undefined ? '' : `, at position ${error.position}`})`;
}

export function compile(source: string): jsonata.Expression {
  return jsonata(source.replace(/^\ufeff/, ' '), { stack: MAX_DEPTH, sequence: MAX_ITEMS });
}

/** JSONata calls these before and after each step. Its types leave out that a name can be a symbol. */
export function hook(expression: jsonata.Expression, when: 'entry' | 'exit', callback: Hook): void {
  const assignable: { assign(name: string | symbol, value: unknown): void } = expression;
  assignable.assign(Symbol.for(`jsonata.__evaluate_${when}`), callback);
}
type Hook = (step: unknown, input: unknown, scope: jsonata.Environment, result: unknown) => void;

/** One of JSONata's own functions. It does not export them, but shows its scope to a hook before it first yields. */
export function builtIn(name: string): unknown {
  let found: unknown;
  const expression = jsonata('0');
  hook(expression, 'entry', (_step, _input, scope) => void (found = scope.lookup(name)));
  void expression.evaluate(null);
  return found;
}

const variableSchema = z.object({ type: z.literal('variable'), value: z.string(), position: z.number() });

/** A misspelt function compiles, and would fail only on the first message. */
function unknownFunction(expression: jsonata.Expression): string | undefined {
  const called: z.infer<typeof variableSchema>[] = [];
  const mentioned = new Set<string>(['', '$']);
  const nodes = new Set<object>([expression.ast()]);
  for (const node of nodes) {
    for (const [key, child] of Object.entries<unknown>({ ...node })) {
      if (key === 'focus' && typeof child === 'string') mentioned.add(child);
      if (typeof child !== 'object' || child === null) continue;
      const variable = 'type' in child && child.type === 'variable' && variableSchema.safeParse(child).data;
      if (variable && key === 'procedure') called.push(variable);
      else if (variable) mentioned.add(variable.value);
      nodes.add(child);
    }
  }
  // A name that appears anywhere else may be bound there, and so may any name by `$eval`.
  if (called.some(({ value }) => value === 'eval')) return undefined;
  const unknown = called.find(({ value }) => !mentioned.has(value) && builtIn(value) === undefined);
  return unknown && `There is no function $${unknown.value} (at position ${unknown.position})`;
}

/** Why a filter or a transform cannot be saved. */
export function expressionProblem(source: string): string | undefined {
  let problem: string | undefined;
  try {
    problem = unknownFunction(compile(source));
  } catch (error) {
    problem = error instanceof RangeError ? 'It is nested too deeply' : describeError(error);
  }
  return problem && `is not valid JSONata: ${problem}`;
}
