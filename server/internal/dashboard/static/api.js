// Calls to the server's API, with the operator's token.

export async function request(path) {
  const response = await fetch(path, { headers: { Authorization: `Bearer ${sessionStorage.token}` } });
  if (response.status === 401 || response.status === 403) {
    delete sessionStorage.token;
    throw new Error("That is not the operator's token.");
  }
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export const api = async (path) => (await request(path)).json();

export const channelPath = (name) => `v1/channels/${encodeURIComponent(name)}`;
