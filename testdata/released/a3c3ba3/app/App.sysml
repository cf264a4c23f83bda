package App;
