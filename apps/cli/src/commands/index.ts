import type { Command } from 'commander';
import { dltCommand } from './dlt/command.js';
import { eventTypesCommand } from './event-types.js';
import { keysCommand } from './keys.js';
import { messagesCommand } from './messages.js';
import { operationsCommand } from './operations.js';
import { sendCommand } from './send/command.js';
import { sourcesCommand } from './sources.js';
import { endpointsCommand, statusCommand } from './status.js';
import { subscriptionsCommand } from './subscriptions/command.js';
import { tailCommand } from './tail.js';

/** The commands that talk to a running server, in the order of `--help`. */
export function remoteCommands(): Command[] {
  return [
    sendCommand(),
    tailCommand(),
    statusCommand(),
    endpointsCommand(),
    messagesCommand(),
    dltCommand(),
    operationsCommand(),
    subscriptionsCommand(),
    eventTypesCommand(),
    sourcesCommand(),
    keysCommand(),
  ];
}
