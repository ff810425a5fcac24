import { useEffect } from 'react';

/**
 * An action often removes its own button, and the browser then sends the keyboard back to the top of the page. This
 * moves the focus to the nearest part that is still there instead.
 */
export function useKeptFocus(): void {
  useEffect(() => {
    let around: HTMLElement[] = [];
    function remember(event: FocusEvent): void {
      const path = event.composedPath().filter((one) => one instanceof HTMLElement);
      // A dialog is outside the page, so the button that opened it stays the place to return to.
      if (path.some(({ tagName }) => tagName === 'MAIN')) around = path;
    }
    const observer = new MutationObserver(() => {
      if (around[0]?.isConnected !== false || document.activeElement !== document.body || !document.hasFocus()) return;
      const nearest = around.find(({ isConnected }) => isConnected);
      if (nearest && !nearest.hasAttribute('tabindex')) nearest.tabIndex = -1;
      nearest?.focus({ preventScroll: true });
    });
    addEventListener('focusin', remember);
    observer.observe(document.body, { childList: true, subtree: true });
    return () => {
      removeEventListener('focusin', remember);
      observer.disconnect();
    };
  }, []);
}
