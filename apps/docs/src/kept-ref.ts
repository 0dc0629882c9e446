import { type Ref, ref, watch } from 'vue';

/** A ref whose value, as JSON, lasts as long as the tab. In a browser that forbids storage it lasts as long as the page. */
export function keptRef<T>(key: string, initial: T): Ref<T> {
  const name = `langevin:${key}`;
  const kept = ref(initial) as Ref<T>;
  try {
    kept.value = JSON.parse(sessionStorage.getItem(name) ?? 'null') ?? initial;
    watch(kept, (value) => sessionStorage.setItem(name, JSON.stringify(value)), { deep: true });
  } catch {}
  return kept;
}
