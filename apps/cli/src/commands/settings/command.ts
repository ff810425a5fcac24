import { remoteCommand } from '../../remote/command.js';
import { YES_FLAG } from '../../remote/confirm.js';
import { usageError } from '../../remote/errors.js';
import { text, toggle } from '../../remote/flags.js';

export const exportCommand = () =>
  remoteCommand({
    usage: 'export',
    about: 'print event types, tenants, sources and subscriptions as YAML',
    examples: ['export > hookstream.yaml'],
    run: async (run) => (await import('./export.js')).printExport(run),
  });

export const applyCommand = () =>
  remoteCommand({
    usage: 'apply',
    about: 'make the settings those of a file that export wrote',
    examples: ['apply -f hookstream.yaml', 'apply -f hookstream.yaml --prune --dry-run'],
    flags: {
      file: text('-f, --file <path>', 'the settings, as YAML or JSON; - is standard input'),
      prune: toggle('--prune', "also delete what the file's lists leave out, unless a tenant made it"),
      dryRun: toggle('--dry-run', 'show the difference, and change nothing'),
      ...YES_FLAG,
    },
    async run({ api, out, flags: { file, ...flags } }) {
      if (file === undefined) throw usageError('Give --file.');
      await (await import('./apply.js')).apply({ api, out }, file, flags);
    },
  });
