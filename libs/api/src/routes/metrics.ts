import { z } from 'zod';
import { route, type Route } from '../route.js';

export function metricsRoute(scrape: () => Promise<string>): Route {
  return route({
    method: 'get',
    path: '/metrics',
    name: 'metrics',
    summary: "Give this node's Prometheus metrics",
    scope: 'none',
    tenantKeys: true,
    produces: 'text/plain; version=0.0.4; charset=utf-8',
    response: z.string(),
    handle: scrape,
  });
}
