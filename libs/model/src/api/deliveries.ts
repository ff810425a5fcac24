import { z } from 'zod';
import { timeSchema } from './common.js';
import {
  deliveryStatusSchema,
  deliveryViewSchema,
  endpointFilterSchema,
  messageQuerySchema,
  messageSummarySchema,
} from './messages.js';

export const deliverySummarySchema = z
  .object({
    id: z.string().meta({ description: 'Unique to the delivery' }),
    messageId: z.string(),
    ...messageSummarySchema.omit({ id: true, status: true, deliveries: true }).shape,
    ...deliveryViewSchema.omit({ attempts: true, transformed: true }).shape,
    attempts: z.int().meta({ description: 'How many were made. The fields below are of the last' }),
    lastAttemptAt: timeSchema.optional(),
    lastStatus: z.int().optional(),
    lastError: z.string().optional(),
    lastResponse: z.string().optional().meta({ description: "The first 200 characters of the reply's body" }),
  })
  .meta({ id: 'DeliverySummary', description: 'One message on its way to one endpoint, with its own outcome' });
export type DeliverySummary = z.infer<typeof deliverySummarySchema>;

export const deliveryQuerySchema = messageQuerySchema.extend({
  status: deliveryStatusSchema.optional().meta({ description: "The delivery's own" }),
  endpoint: endpointFilterSchema.optional(),
  only: z
    .literal('current', 'must be "current", or be left out')
    .optional()
    .meta({ description: 'Leaves out the superseded ones, such as a failure that a replay has made good' }),
});
export type DeliveryQuery = z.input<typeof deliveryQuerySchema>;
