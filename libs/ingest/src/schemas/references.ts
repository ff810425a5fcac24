export type Draft = 'draft-07' | '2020-12';
export type SchemaObject = Record<string, unknown>;

/** Keywords that hold data, and so no `$id`. */
const HOLDS_DATA = new Set(['const', 'enum', 'default', 'examples', 'dependentRequired']);
/** Keywords that hold a schema for each name. */
export const HOLDS_NAMES = new Set(
  'properties patternProperties dependentSchemas dependencies $defs definitions'.split(' '),
);
/** Keywords that hold a schema, or a list of them. */
export const HOLDS_SCHEMAS = new Set(
  `allOf anyOf oneOf not if then else items prefixItems additionalItems contains unevaluatedItems
   additionalProperties propertyNames unevaluatedProperties`.split(/\s+/),
);

/** The base of a schema that has no `$id`. */
const NOWHERE = 'https://schema.invalid/';

export function isObject(value: unknown): value is SchemaObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A schema's root, or a part of it with an `$id` of its own. */
export interface Resource {
  uri: string;
  root: SchemaObject;
  anchors: Map<string, SchemaObject>;
}

function splitUri(reference: string, base: string): [uri: string, fragment: string] {
  const [uri = '', fragment = ''] = (URL.canParse(reference, base) ? new URL(reference, base).href : reference).split(
    '#',
  );
  return [uri, decodeURIComponent(fragment)];
}

/** Finds what the references of one schema point at. */
export class References {
  private readonly resources = new Map<string, Resource>();
  private readonly homes = new Map<SchemaObject, Resource>();
  /** A `$ref` may point into an unknown keyword, as into `components`. The ids in those yield to all others. */
  private readonly unknown: [unknown, Resource][] = [];

  constructor(
    root: SchemaObject,
    private readonly ignoresIdBesideRef: boolean,
  ) {
    this.index(root, undefined);
    for (const [value, resource] of this.unknown) this.index(value, resource);
  }

  resourceOf(schema: unknown): Resource | undefined {
    return isObject(schema) ? this.homes.get(schema) : undefined;
  }

  /** `target` is absent unless the schema holds it. */
  resolve(reference: string, from: Resource): { uri: string; fragment: string; resource?: Resource; target?: unknown } {
    const [uri, fragment] = splitUri(reference, from.uri);
    const resource = this.resources.get(uri);
    if (!resource) return { uri, fragment };
    if (!/^(\/|$)/.test(fragment)) return { uri, fragment, resource, target: resource.anchors.get(fragment) };
    let target: unknown = resource.root;
    for (const step of fragment.split('/').slice(1)) {
      const name = step.replaceAll('~1', '/').replaceAll('~0', '~');
      target =
        typeof target === 'object' && target && Object.hasOwn(target, name) ? Reflect.get(target, name) : undefined;
    }
    return { uri, fragment, resource: this.resourceOf(target) ?? resource, target };
  }

  private index(schema: unknown, outer: Resource | undefined): void {
    if (Array.isArray(schema)) for (const item of schema) this.index(item, outer);
    if (!isObject(schema)) return;
    const { $id, $ref, $anchor, $dynamicAnchor } = schema;
    const id = typeof $id === 'string' && !(this.ignoresIdBesideRef && $ref !== undefined) ? $id : '#';
    const [uri, fragment] = splitUri(id, outer?.uri ?? NOWHERE);
    const resource = outer?.uri === uri ? outer : { uri, root: schema, anchors: new Map<string, SchemaObject>() };
    if (!this.resources.has(uri)) this.resources.set(uri, resource);
    this.homes.set(schema, resource);
    for (const name of [fragment, $anchor, $dynamicAnchor])
      if (typeof name === 'string' && name !== '' && !resource.anchors.has(name)) resource.anchors.set(name, schema);
    for (const [keyword, value] of Object.entries(schema)) {
      if (HOLDS_NAMES.has(keyword) && isObject(value)) this.index(Object.values(value), resource);
      else if (HOLDS_SCHEMAS.has(keyword)) this.index(value, resource);
      else if (!HOLDS_DATA.has(keyword)) this.unknown.push([value, resource]);
    }
  }
}
