import { z } from 'zod';

export const settingsCheckSchema = z.strictObject({
  kind: z.enum(['eventType', 'tenant', 'source', 'subscription']),
  id: z.string().optional().meta({ description: 'Its name or id. Absent for a subscription that is to be made' }),
  body: z.record(z.string(), z.unknown()).meta({ description: 'The body of the PUT, POST or PATCH' }),
});
export type SettingsCheck = z.input<typeof settingsCheckSchema>;
export type SettingsKind = SettingsCheck['kind'];

export const fieldChangeSchema = z
  .object({ field: z.string(), from: z.unknown().optional(), to: z.unknown().optional() })
  .meta({ id: 'FieldChange', description: 'Credentials read as `***`, so `from` and `to` may look alike' });
export type FieldChange = z.infer<typeof fieldChangeSchema>;

export const settingsCheckResultSchema = z.object({
  changes: z.array(fieldChangeSchema),
  retiredSecret: z.boolean().optional().meta({
    description:
      "The body's `secret` is one that the subscription has replaced. `changes` are those of a write without it",
  }),
});
export type SettingsCheckResult = z.infer<typeof settingsCheckResultSchema>;
