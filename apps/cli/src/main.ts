#!/usr/bin/env node
import { StartError } from '@hookstream/model';
import { Command } from 'commander';
import { brokerCommands } from './broker/commands.js';
import { remoteCommands } from './commands/index.js';
import { keygenCommand } from './keygen.js';
import { listenCommand } from './listen/command.js';
import { migrateCommand } from './migrate/command.js';
import { serveCommand } from './serve/command.js';
import { printable } from './terminal.js';
import { VERSION } from './version.js';

const program = new Command('hookstream')
  .description('A webhook sender that needs nothing but Kafka or Redpanda.')
  .version(VERSION)
  // A misspelt flag is quoted back, and its value may be a key.
  .configureOutput({ outputError: (text, write) => write(text.replace(/(unknown option '[^=\n]*)=.*'/s, "$1'")) });

const local = [serveCommand(), listenCommand(), keygenCommand(), migrateCommand(), ...brokerCommands()];
for (const command of [...local, ...remoteCommands()]) {
  program.addCommand(command);
  for (const each of [command, ...command.commands]) each.configureOutput(program.configureOutput());
}

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof StartError)) throw error;
  console.error(`hookstream: ${printable(error.message)}`);
  process.exit(1);
}
