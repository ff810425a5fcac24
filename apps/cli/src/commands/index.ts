import type { Command } from 'commander';
import { keysCommand } from './keys.js';

/** The commands that talk to a running server, in the order of `--help`. */
export function remoteCommands(): Command[] {
  return [keysCommand()];
}
