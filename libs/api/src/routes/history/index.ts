import type { History } from '@hookstream/history';
import type { Registry } from '@hookstream/registry';
import type { Route } from '../../route.js';
import { deadLetterRoutes, type DeadLetterOptions } from './dead-letters.js';
import { messageRoutes } from './messages.js';
import { operationRoutes } from './operations.js';
import { statusRoutes } from './status.js';

export function historyRoutes(options: DeadLetterOptions & { history: History; registry: Registry }): Route[] {
  const { history, registry } = options;
  return [
    ...messageRoutes(history),
    ...deadLetterRoutes(options),
    ...operationRoutes(history, registry),
    ...statusRoutes(history),
  ];
}
