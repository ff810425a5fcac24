import { z } from 'zod';
import { descriptionSchema, eventTypeSchema } from './fields.js';
import { retryOverrideSchema } from './retry.js';

/** What an operator may set. */
export const eventTypeSettingsSchema = z.strictObject({
  description: descriptionSchema.optional(),
  partitions: z.int().min(1).max(1000).optional(),
  retry: retryOverrideSchema.optional(),
});
export type EventTypeSettings = z.infer<typeof eventTypeSettingsSchema>;

/** As the registry keeps it. Its topics exist before it does. */
export const eventTypeRecordSchema = z.object({
  ...eventTypeSettingsSchema.shape,
  name: eventTypeSchema,
  partitions: z.int().min(1),
  paused: z.boolean().optional(),
  createdAt: z.number(),
});
export type EventType = z.infer<typeof eventTypeRecordSchema>;
