import type { Message, Model } from './model.js';

/** Where the product is known to be wrong, and the model looks away. Delete an entry when its fault is mended. */
export const UNCHECKED = {
  /** A delivered message reads as dead once a resend of it has failed. */
  statusOf: (model: Model, message: Message) =>
    model.deliveriesOf(message).some((one) => one.status === 'dead' && model.has(one, 'delivered')),
  /** A tenant's stats leave out its messages' own URLs, and subscriptions that it no longer has. */
  tenantStats: (model: Model, tenant: string) =>
    model.deliveries.some(({ message, endpoint }) => {
      const subscription = model.subscription(endpoint);
      const isItsOwn = subscription?.tenant === tenant && !subscription.isDeleted;
      return (message.tenant === tenant) !== isItsOwn;
    }),
  /** A restart forgets how long a delivery has waited at a gate that is shut. */
  deadlineAcrossRestarts: true,
};
