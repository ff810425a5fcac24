import { readFileSync, statSync } from 'node:fs';
import type { Branding } from '@hookstream/api';
import { decodeTextFile, messageOf, MIB, StartError } from '@hookstream/model';
import type { ServerSettings } from './settings/server-settings.js';

/** By a file's first bytes, since one that is mounted from a ConfigMap may have any name. */
const SIGNATURES = {
  'image/png': /^\x89PNG/,
  'image/jpeg': /^\xff\xd8\xff/,
  'image/gif': /^GIF8/,
  'image/webp': /^RIFF.{4}WEBP/s,
};

function readSmall(path: string, fault: (problem: string) => Error): Buffer | undefined {
  try {
    return statSync(path).size > MIB ? undefined : readFileSync(path);
  } catch (error) {
    throw fault(`cannot be read (${messageOf(error)})`);
  }
}

function readLogo(path: string | undefined, variable: string): Branding['logo'] {
  if (path === undefined) return undefined;
  const fault = (problem: string) => new StartError(`${variable} names a file that ${problem}.`);
  const bytes = readSmall(path, fault);
  if (!bytes) throw fault('is larger than 1 MiB');
  const start = bytes.toString('latin1', 0, 12);
  const [mediaType] = Object.entries(SIGNATURES).find(([, signature]) => signature.test(start)) ?? [];
  if (mediaType !== undefined) return { bytes, mediaType };
  if (/<svg[\s>]/.test(decodeTextFile(bytes))) return { bytes, mediaType: 'image/svg+xml' };
  throw fault('is not an SVG, PNG, JPEG, GIF or WebP image');
}

export function readBranding({
  portalName,
  portalColor,
  portalLogoFile,
  portalDarkLogoFile,
}: ServerSettings): Branding {
  return {
    name: portalName,
    color: portalColor,
    logo: readLogo(portalLogoFile, 'HOOKSTREAM_PORTAL_LOGO_FILE'),
    darkLogo: readLogo(portalDarkLogoFile, 'HOOKSTREAM_PORTAL_DARK_LOGO_FILE'),
  };
}
