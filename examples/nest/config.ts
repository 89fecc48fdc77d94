import { Injectable, Module } from "@nestjs/common";

/** The app's settings, from the environment. */
@Injectable()
export class Config {
  /** `DATABASE_URL`, or else what the file `DATABASE_URL_FILE` holds, as for a mounted secret. */
  async databaseUrl(): Promise<string> {
    const url = Deno.env.get("DATABASE_URL");
    if (url) return url;
    const file = Deno.env.get("DATABASE_URL_FILE");
    if (!file) throw new Error("Set DATABASE_URL, or DATABASE_URL_FILE to a file that holds it");
    return await Deno.readTextFile(file);
  }

  /** `PORT`, or 3000. With 0, the system picks a free one. */
  port(): number {
    const text = Deno.env.get("PORT") || "3000";
    if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
    throw new Error(`PORT must be a number from 0 to 65535, not ${JSON.stringify(text)}`);
  }
}

/** Provides `Config`. */
@Module({ providers: [Config], exports: [Config] })
export class ConfigModule {}
