import { z } from 'zod';
import { route, type Route } from '../route.js';

/** The metrics name every event type and source, internal ones too, so no tenant may read them. */
export function metricsRoute(scrape: () => Promise<string>, scope: 'read' | 'none'): Route {
  return route({
    method: 'get',
    path: '/metrics',
    name: 'metrics',
    summary: "Give this node's Prometheus metrics",
    scope,
    tenantKeys: false,
    produces: 'text/plain; version=0.0.4; charset=utf-8',
    response: z.string(),
    handle: scrape,
  });
}
