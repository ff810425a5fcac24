// Bundles the client's types into one file, since the workspace's packages are not published. It takes a few seconds,
// so it is kept out of the build that `npm start` waits for.
import { copyFile, mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generateDtsBundle } from 'dts-bundle-generator';

const root = fileURLToPath(new URL('../..', import.meta.url));
const [types] = generateDtsBundle(
  [{ filePath: join(root, 'libs/client/src/index.ts'), output: { noBanner: true, exportReferencedTypes: false } }],
  { preferredConfigPath: join(root, 'libs/client/tsconfig.types.json') },
);
await mkdir(join(root, 'dist'), { recursive: true });
await writeFile(join(root, 'dist/client.d.ts'), types);
// It holds only types and imports nothing, so it is its own declaration.
await copyFile(join(root, 'libs/plugins/src/plugin.ts'), join(root, 'dist/plugin.d.ts'));
