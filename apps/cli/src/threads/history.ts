import { parentPort } from 'node:worker_threads';
import { serveIndex } from '@hookstream/history';

if (parentPort) serveIndex(parentPort);
