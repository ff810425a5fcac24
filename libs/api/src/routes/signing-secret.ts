import { z } from 'zod';
import { originOf, urlSchema } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import { route, type Route } from '../route.js';

export function signingSecretRoutes(registry: Pick<Registry, 'signingSecretFor'>): Route[] {
  return [
    route({
      method: 'get',
      path: '/v1/signing-secret',
      name: 'getSigningSecret',
      summary: "Read the secret that signs messages sent straight to a URL's origin",
      scope: 'admin',
      tenantKeys: false,
      query: z.strictObject({ url: urlSchema }),
      response: z.object({ secret: z.string() }),
      handle: ({ query }) => ({ secret: registry.signingSecretFor(originOf(query.url)) }),
    }),
  ];
}
