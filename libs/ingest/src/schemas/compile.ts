import { Ajv, MissingRefError, type ErrorObject, type Options, type ValidateFunction } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { messageOf, pathText, payloadSchemaSchema, type ErrorDetail } from '@hookstream/model';

const MAX_FAULTS = 20;

/** Many schemas hold escapes such as `\-`, which only the older syntax of patterns allows. */
function regExp(pattern: string, flags: string): RegExp {
  try {
    return new RegExp(pattern, flags);
  } catch {
    return new RegExp(pattern);
  }
}

/** With no `loadSchema`, ajv fetches nothing. */
const OPTIONS: Options = {
  allErrors: true,
  strict: false,
  logger: false,
  ownProperties: true,
  // 19.99 is a multiple of 0.01, though not in binary.
  multipleOfPrecision: 6,
  code: { regExp: Object.assign(regExp, { code: 'regExp' }) },
};

/** A schema that names no draft is read as the first that it is valid in. */
function draftsFor(dialect: unknown): (typeof Ajv | typeof Ajv2020)[] {
  if (dialect === undefined) return [Ajv2020, Ajv];
  const name = typeof dialect === 'string' ? dialect.replace(/^https?:\/\/json-schema\.org\/|\/schema#?$/g, '') : '';
  if (name === 'draft-07') return [Ajv];
  if (name === 'draft/2020-12') return [Ajv2020];
  throw new Error('must be in draft-07 or 2020-12, and its $schema names neither');
}

/** Throws an error whose message follows the word "schema". */
export function compile(text: string): (value: unknown) => ErrorDetail[] {
  const schema = payloadSchemaSchema.parse(JSON.parse(text));
  // `$async` is ajv's own word, which would make each check pass at once.
  const { $schema, $async, ...rules } = typeof schema === 'boolean' ? { allOf: [schema] } : schema;
  const failures: unknown[] = [];
  for (const Draft of draftsFor($schema)) {
    let validate: ValidateFunction;
    try {
      validate = formats.default(new Draft(OPTIONS)).compile(rules);
    } catch (error) {
      failures.push(error);
      continue;
    }
    return (value) => {
      const errors = validate(value) ? [] : (validate.errors ?? []).slice(0, MAX_FAULTS);
      validate.errors = null;
      return errors.map((error) => faultOf(error, value));
    };
  }
  const missing = failures.find((failure) => failure instanceof MissingRefError)?.missingRef;
  if (missing !== undefined) throw new Error(`has a $ref to ${missing}, which is not in it: nothing is fetched`);
  const cause = messageOf(failures[0]).replace('schema is invalid: data', '').split(', data/')[0];
  throw new Error(`is not a valid JSON Schema: ${cause}`);
}

/** Never quotes the payload's values. A missing or unwanted property is named by its own path. */
function faultOf({ instancePath, keyword, params, message = 'is not valid' }: ErrorObject, root: unknown): ErrorDetail {
  const path: (string | number)[] = ['payload'];
  let value = root;
  for (const escaped of instancePath.split('/').slice(1)) {
    const step = escaped.replaceAll('~1', '/').replaceAll('~0', '~');
    path.push(Array.isArray(value) ? Number(step) : step);
    value = typeof value === 'object' && value !== null ? Reflect.get(value, step) : undefined;
  }
  const unwanted: unknown = params.additionalProperty ?? params.unevaluatedProperty;
  if (typeof unwanted === 'string') return { path: pathText([...path, unwanted]), message: 'is not allowed' };
  if (keyword === 'required')
    return { path: pathText([...path, String(params.missingProperty)]), message: 'is required' };
  const choices = keyword === 'enum' ? `: ${JSON.stringify(params.allowedValues).slice(0, 200)}` : '';
  return { path: pathText(path), message: message + choices };
}
