import { pathText, type ErrorDetail } from '@hookstream/model';

/** The validator's own account of a fault. */
export interface Violation {
  instancePath: string;
  keyword: string;
  params: Record<string, unknown>;
  message: string;
  /** Of an `anyOf` or a `oneOf`: the faults of the choice that came closest. */
  branchErrors?: Violation[];
}

export type Check = (value: unknown) => readonly Violation[];

export function withBranches(violation: Violation): Violation[] {
  return [...(violation.branchErrors ?? []).flatMap(withBranches), violation];
}

/** Never quotes the payload's values. A missing or unwanted property is named by its own path. */
export function faultOf({ instancePath, keyword, params, message }: Violation, root: unknown): ErrorDetail {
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
  return { path: pathText(path), message };
}
