import { z } from 'zod';
import { labelSchema } from '../fields.js';
import { pageQuerySchema, timeSchema } from './common.js';

export const auditViewSchema = z
  .object({
    id: z.string(),
    at: timeSchema,
    actor: z.string().meta({ description: "The API key's name, or the part of Hookstream that acted" }),
    actorId: z.string().optional().meta({ description: "The API key's id" }),
    action: z.string().meta({ description: 'Such as `subscription.updated`' }),
    resourceId: z.string().optional(),
    resourceName: z.string().optional().meta({ description: "An API key's name, which outlasts the key" }),
    tenant: z.string().optional(),
    internal: z.boolean().optional().meta({ description: 'It is kept from the tenant' }),
    fields: z.array(z.string()).optional().meta({ description: 'The names of the fields that changed' }),
  })
  .meta({ id: 'AuditEntry' });
export type AuditView = z.infer<typeof auditViewSchema>;

export const auditQuerySchema = pageQuerySchema.extend({
  action: labelSchema.optional(),
  resourceId: labelSchema.optional(),
  tenant: labelSchema.optional(),
});
export type AuditQuery = z.input<typeof auditQuerySchema>;
