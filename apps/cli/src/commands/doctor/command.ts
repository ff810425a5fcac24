import { SERVER_SETTINGS } from '@hookstream/server/settings';
import { Command } from 'commander';
import { addSettings } from '../../setting-flags.js';

export function doctorCommand(): Command {
  const command = new Command('doctor').description(
    "check the server's settings against the brokers or the embedded log, changing nothing",
  );
  const read = addSettings(command, SERVER_SETTINGS);
  return command.action(async () => {
    const { settings, warnings } = read();
    const { doctor } = await import('./doctor.js');
    process.exitCode = await doctor(settings, warnings);
  });
}
