import { existsSync } from 'node:fs';
import { chromium, type Browser } from 'playwright-core';

const PLACES = [
  process.env.CHROMIUM,
  '/usr/bin/chromium',
  '/usr/bin/chromium-browser',
  '/usr/bin/google-chrome',
  '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
];

const executablePath = PLACES.find((path) => path !== undefined && existsSync(path));

/** In CI a missing browser fails the tests that need one. Elsewhere they are left out. */
export const skipsBrowser = executablePath === undefined && process.env.CI !== 'true';
if (skipsBrowser) console.warn('LEFT OUT: the tests in a browser. Install Chromium, or name it in CHROMIUM.');

export function startBrowser(): Promise<Browser> {
  return chromium.launch({ executablePath, args: ['--disable-gpu'] });
}
