import type { ReactNode } from 'react';
import logo from './logo.svg';

/** A page with no navigation, for when there is no session. */
export function Splash({ title, children }: { title?: string; children: ReactNode }) {
  return (
    <main className="splash">
      <div className="card padded stack">
        <img src={logo} alt="" width={36} height={36} />
        {title && <h1>{title}</h1>}
        {children}
      </div>
    </main>
  );
}
