import type { LucideIcon } from 'lucide-react';
import { Component, useEffect, useRef, type ReactNode } from 'react';
import { Link, useLocation } from 'wouter';
import { Failure } from '../ui/states.js';
import { Toasts } from '../ui/toast.js';
import { useKeptFocus } from './keep-focus.js';
import { ThemeSwitch } from './theme-switch.js';

export interface Section {
  path: string;
  name: string;
  icon: LucideIcon;
}

/** Keeps the navigation working when a page fails to draw. */
class Boundary extends Component<{ children: ReactNode }, { error?: Error }> {
  override state: { error?: Error } = {};

  static getDerivedStateFromError(error: Error) {
    return { error };
  }

  override render() {
    const { error } = this.state;
    return error ? <Failure error={error} retry={() => location.reload()} /> : this.props.children;
  }
}

interface Props {
  layout: 'sidebar' | 'tabs';
  brand: ReactNode;
  sections: Section[];
  account: ReactNode;
  children: ReactNode;
}

export function Layout({ layout, brand, sections, account, children }: Props) {
  const [path] = useLocation();
  const main = useRef<HTMLElement>(null);
  const nav = useRef<HTMLElement>(null);
  const shownPath = useRef(path);
  const isCurrent = (section: Section) => path === section.path || path.startsWith(`${section.path}/`);
  useKeptFocus();

  // On a phone the row of tabs scrolls.
  useEffect(() => {
    const current = nav.current?.querySelector<HTMLElement>('[aria-current]');
    if (current) nav.current?.scrollTo({ left: current.offsetLeft - (innerWidth - current.offsetWidth) / 2 });
  }, [path]);

  // As a page load would: the keyboard and a screen reader start again at the new content.
  useEffect(() => {
    if (shownPath.current === path) return;
    shownPath.current = path;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path]);

  return (
    <div className={`frame ${layout}`}>
      <header>
        <button className="skip button" onClick={() => main.current?.focus()}>
          Skip to content
        </button>
        <div className="brand">{brand}</div>
        <nav ref={nav} aria-label="Sections">
          {sections.map((section) => (
            <Link key={section.path} href={section.path} aria-current={isCurrent(section) ? 'page' : undefined}>
              <section.icon /> {section.name}
            </Link>
          ))}
        </nav>
        <div className="account">
          {account}
          <ThemeSwitch />
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        <Boundary key={path}>{children}</Boundary>
      </main>
      <Toasts />
    </div>
  );
}
