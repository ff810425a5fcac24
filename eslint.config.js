import js from '@eslint/js';
import nx from '@nx/eslint-plugin';
import { defineConfig } from 'eslint/config';
import reactHooks from 'eslint-plugin-react-hooks';
import ts from 'typescript-eslint';

/** Which parts each part may import. Everything may use `model`, and tests may use `testkit`, `ingest`, `status` and the simulation. */
const IMPORTS = {
  model: [],
  kafka: [],
  log: ['kafka'],
  sender: [],
  threads: [],
  expressions: ['threads'],
  client: [],
  registry: ['log'],
  backup: ['log', 'registry'],
  ingest: ['log', 'registry', 'threads'],
  repeats: ['log', 'registry'],
  delivery: ['log', 'registry', 'repeats'],
  pull: ['log', 'registry', 'delivery'],
  worker: ['log', 'registry', 'delivery', 'pull'],
  history: ['log', 'registry', 'threads'],
  usage: ['log', 'registry', 'threads'],
  operations: ['log', 'registry', 'history'],
  status: ['log', 'registry', 'history'],
  monitoring: ['registry', 'ingest', 'delivery'],
  notices: ['log', 'registry', 'ingest'],
  sources: ['log', 'registry', 'ingest', 'sender'],
  plugins: ['threads'],
  api: ['log', 'registry', 'pull', 'ingest', 'history', 'operations', 'status', 'usage', 'sources'],
  'test-client': ['client', 'ingest'],
  testkit: ['kafka', 'log'],
  server: [
    'log',
    'registry',
    'ingest',
    'delivery',
    'pull',
    'worker',
    'sender',
    'expressions',
    'history',
    'operations',
    'status',
    'usage',
    'sources',
    'plugins',
    'monitoring',
    'notices',
    'api',
  ],
  cli: ['backup', 'client', 'history', 'ingest', 'log', 'notices', 'registry', 'sender', 'server', 'status'],
  bench: ['testkit', 'e2e'],
  console: ['client'],
  e2e: ['log', 'registry', 'delivery', 'client', 'test-client'],
};

/** Packages that one part keeps to itself. */
const OWNERS = {
  kafkajs: 'kafka',
  '@clickhouse/client': 'history',
  express: 'api',
  'openid-client': 'api',
  undici: 'sender',
  jsonata: 'expressions',
  'ajv-formats': 'ingest',
  'ata-validator': 'ingest',
  protobufjs: 'sources',
  'prom-client': 'monitoring',
  nodemailer: 'notices',
};

function boundaries({ inTests }) {
  const depConstraints = Object.entries(IMPORTS).map(([part, imports]) => ({
    sourceTag: `part:${part}`,
    onlyDependOnLibsWithTags: ['model', ...imports, ...(part === 'e2e' ? ['testkit'] : [])].map((tag) => `part:${tag}`),
    // The benchmark's baselines are built straight on the packages.
    bannedExternalImports:
      inTests || part === 'bench' ? [] : Object.keys(OWNERS).filter((name) => OWNERS[name] !== part),
  }));
  const allow = inTests
    ? ['@hookstream/testkit', '@hookstream/ingest', '@hookstream/status', '@hookstream/worker/test/**']
    : [];
  // The stand-in for Redpanda is built on these two, which use the test kit in their tests alone.
  const ignoredCircularDependencies = ['log', 'kafka'].map((part) => ['@hookstream/testkit', `@hookstream/${part}`]);
  return { '@nx/enforce-module-boundaries': ['error', { allow, depConstraints, ignoredCircularDependencies }] };
}

export default defineConfig(
  { ignores: ['dist', '.cache', '.nx'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    plugins: { '@nx': nx },
    languageOptions: { globals: { process: 'readonly', console: 'readonly', URL: 'readonly' } },
    rules: {
      ...boundaries({ inTests: false }),
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['{apps,libs}/*/src/**/*.{ts,tsx}'],
    ignores: ['**/*.test.ts'],
    extends: [ts.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/no-non-null-assertion': 'error' },
  },
  { files: ['apps/console/src/**/*.{ts,tsx}'], extends: [reactHooks.configs.flat.recommended] },
  { files: ['**/*.test.ts', '**/test/**'], rules: boundaries({ inTests: true }) },
);
