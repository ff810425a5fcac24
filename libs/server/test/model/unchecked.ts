import type { Model, Pair } from './model.js';

/** Where the product is known to be wrong, and the model looks away. Delete an entry when its fault is mended. */
export const UNCHECKED = {
  /** A tenant's stats drop a bucket that it shares with an earlier holder of its id. */
  tenantStats: ({ deliveries }: Model, tenant: string) => {
    const own = deliveries.filter(({ message }) => message.tenant === tenant);
    const isAlike = (one: Pair, other: Pair) =>
      one.endpoint === other.endpoint && one.message.type === other.message.type;
    return own.some((old) => old.message.isOrphan && own.some((one) => !one.message.isOrphan && isAlike(one, old)));
  },
};
